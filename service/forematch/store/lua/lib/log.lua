-- The log of changes to the fleet, which workers' views follow. log.py reads it and gives its layout.
-- A call writes one entry, or several if that would be large. The log's `position` counts rows, and an
-- entry's id is where it ends. Each entry has a random stamp and names the stamp before it, so a rewritten
-- log never joins on to a view.
local keys = require('keys')
local session = require('session')
local writes = require('writes')

local log = {}

local BYTES_A_PAGE = 1000000
local ENTRIES_A_PAGE = 1000
local BYTES_AN_ENTRY = 100000 -- An entry ends with the row that takes it past this.
local ENTRIES_A_READ = 10 -- Redis cannot limit a read by bytes, so it must be of few entries.

local ledger, pack, format = session.ledger, struct.pack, string.format
local row_format, changed = nil, false
local rows, texts, entry_bytes = {}, {}, 0 -- Of the entry in hand.
local bodies = {} -- This call's entries, less their stamps.
local page, page_bytes = nil, 0 -- What goes back to the caller's view.

local function row_size()
  return 35 + 8 * (ledger.form > 0 and ledger.form or 2)
end

-- From further back than this, loading the fleet is quicker than catching up.
function log.rows_kept()
  return 20000 + 2 * ledger.records
end

local function end_entry()
  bodies[#bodies + 1] = pack('<I4c0c0', #rows, table.concat(rows), table.concat(texts))
  rows, texts, entry_bytes = {}, {}, 0
end

-- A row is the server's slot, and its record as far as the end of its location.
local function add_row(slot, record)
  if entry_bytes >= BYTES_AN_ENTRY then
    end_entry()
  end
  row_format = row_format or '<c8c' .. row_size() - 8
  local row = pack(row_format, slot, record)
  rows[#rows + 1] = row
  entry_bytes = entry_bytes + #row
end

local function add_text(slot, is_id, text)
  local packed = pack('<c8BHc0', slot, is_id and 1 or 0, #text, text)
  texts[#texts + 1] = packed
  entry_bytes = entry_bytes + #packed
end

-- Notes a server that was taken. A view that lacks only such rows still ranks the others rightly.
log.taken = add_row

-- Notes any other change, with the server's tags if they were set and its id if it joined.
function log.changed(slot, record, tags, id)
  add_row(slot, record)
  changed = true
  if tags then
    add_text(slot, false, tags)
  end
  if id then
    add_text(slot, true, id)
  end
end

-- Returns whether the page had room. It always has for a first entry, and never again once it has had none.
local function add_to_page(entry)
  page_bytes = page_bytes + #entry
  if #page > 0 and (page_bytes > BYTES_A_PAGE or #page >= ENTRIES_A_PAGE) then
    return false
  end
  page[#page + 1] = entry
  return true
end

-- Ends this call's entries, and adds them to the page. The first one's stamp is `stamp`.
function log.close(stamp)
  if #rows == 0 then
    return
  end
  end_entry()
  for number = 1, #bodies do
    if number > 1 then
      stamp = string.sub(redis.sha1hex(stamp), 1, 8)
    end
    local entry = session.stamp .. stamp .. bodies[number]
    ledger.position = ledger.position + struct.unpack('<I4', bodies[number])
    session.stamp = stamp
    local oldest = format('%d', math.max(0, ledger.position - log.rows_kept()))
    writes.later('XADD', keys.log, 'MINID', '~', oldest, format('%d', ledger.position), 'e', entry)
    if page then
      add_to_page(entry)
    end
  end
  if changed then
    ledger.changed_at = ledger.position
  end
end

local function fill_page(position)
  local from = format('%d', position + 1)
  repeat
    local found = redis.call('XRANGE', keys.log, from, '+', 'COUNT', ENTRIES_A_READ)
    for i = 1, #found do
      if not add_to_page(found[i][2][2]) then
        return
      end
      from = '(' .. found[i][1]
    end
  until #found < ENTRIES_A_READ
end

-- The next page of entries for a view that has come to this stamp, or nil if the log no longer passes there.
function log.page_after(position, stamp)
  page = {}
  if stamp ~= session.stamp then
    fill_page(position)
    if not page[1] or string.sub(page[1], 1, 8) ~= stamp then
      page = nil
    end
  end
  return page
end

return log
