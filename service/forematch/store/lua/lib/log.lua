-- Writes the log of changes to the fleet, which workers' views follow. log.py gives its layout.
-- A call writes one entry, or several if that would be large. The log's `position` counts rows, and an
-- entry's id is where it ends. Each entry has a random stamp and names the stamp before it, so a rewritten
-- log never joins on to a view.
local session = require('session')
local writes = require('writes')

local log = {}

local BYTES_AN_ENTRY = 100000 -- An entry ends with the row that takes it past this.
local BYTES_BEFORE_COORDINATES = 27 -- In a server's record.
local LEAST_ROWS_KEPT = 20000
local ROWS_KEPT_A_SERVER = 2
local TEXT = '<c8BHc0' -- A slot, which of the two below follows, and that.
local TAGS = 0
local ID = 1

local ledger = session.ledger
local row_layout -- It depends on the form, which this call may be the one to settle.
local has_other_changes = false -- Than servers that were taken.
local entries = {} -- This call's, each as its `rows` and its `texts`.
local rows -- Of the last of them.
local texts
local bytes_left = 0

-- From further back than this, loading the fleet is quicker than catching up.
function log.rows_kept()
  return LEAST_ROWS_KEPT + ROWS_KEPT_A_SERVER * ledger.records
end

-- A row is the server's slot, and its record as far as the end of its location.
local function add_row(slot, record)
  if bytes_left <= 0 then
    local dimension = ledger.form > 0 and ledger.form or 2
    row_layout = string.format('<c8c%d', BYTES_BEFORE_COORDINATES + BYTES.NUMBER * dimension)
    rows = {}
    texts = {}
    bytes_left = BYTES_AN_ENTRY
    entries[#entries + 1] = { rows = rows, texts = texts }
  end
  local row = struct.pack(row_layout, slot, record)
  rows[#rows + 1] = row
  bytes_left = bytes_left - #row
end

local function add_text(slot, kind, text)
  local packed = struct.pack(TEXT, slot, kind, #text, text)
  texts[#texts + 1] = packed
  bytes_left = bytes_left - #packed
end

-- Notes a server that was taken. A view that lacks only such rows still ranks the others rightly.
log.taken = add_row

-- Notes any other change, with the server's tags if they were set and its id if it joined.
function log.changed(slot, record, tags, id)
  has_other_changes = true
  add_row(slot, record)
  if tags then
    add_text(slot, TAGS, tags)
  end
  if id then
    add_text(slot, ID, id)
  end
end

-- Writes this call's entries, and returns them packed. The first one's stamp is `stamp`.
function log.close(stamp)
  local written = {}
  for index, entry in ipairs(entries) do
    if index > 1 then
      stamp = string.sub(redis.sha1hex(stamp), 1, BYTES.STAMP)
    end
    local count = struct.pack('<I4', #entry.rows)
    local packed = session.stamp .. stamp .. count .. table.concat(entry.rows) .. table.concat(entry.texts)
    session.stamp = stamp
    ledger.position = ledger.position + #entry.rows
    local oldest = math.max(0, ledger.position - log.rows_kept())
    writes.later('XADD', KEY.LOG,
      'MINID', '~', writes.integer(oldest), writes.integer(ledger.position), 'e', packed)
    written[index] = packed
  end
  if has_other_changes then
    ledger.changed_at = ledger.position
  end
  return written
end

return log
