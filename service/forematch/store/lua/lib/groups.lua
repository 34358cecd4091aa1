-- A group is the free servers that have exactly one set of tags, and has a tree of its own in the index.
-- It goes by a digest of the set, and is listed under each of its tags, as in index.py.
local keys = require('keys')
local nodes = require('nodes')
local session = require('session')

local groups = {}

local CHUNK = 1000

local function each_tag(tags)
  return string.gmatch(tags, '[^\n]+')
end

local function digest(tags)
  return string.sub(redis.sha1hex(tags), 1, 20)
end

local function under(command, tag)
  return redis.call(command, keys.groups, '[' .. tag .. '\n', '(' .. tag .. '\v')
end

function groups.root(tags)
  return nodes.EVERYONE .. digest(tags)
end

function groups.list(tags, listed)
  local name = digest(tags)
  for tag in each_tag(tags) do
    if listed then
      redis.call('ZADD', keys.groups, 0, tag .. '\n' .. name)
    else
      redis.call('ZREM', keys.groups, tag .. '\n' .. name)
    end
    session.work = session.work + 10
  end
end

-- Returns the tag that is in the fewest groups, in how many, and in how many the commonest is.
function groups.census(tags)
  local rarest, fewest, most = nil, math.huge, 0
  for tag in each_tag(tags) do
    local count = under('ZLEXCOUNT', tag)
    if count < fewest then
      rarest, fewest = tag, count
    end
    most, session.work = math.max(most, count), session.work + 10
  end
  return rarest, fewest, most
end

local function also_under(tag, names)
  local kept = {}
  for first = 1, #names, CHUNK do
    local entries = {}
    for i = first, math.min(first + CHUNK - 1, #names) do
      entries[#entries + 1] = tag .. '\n' .. names[i]
    end
    for i, listed in ipairs(redis.call('ZMSCORE', keys.groups, unpack(entries))) do
      kept[#kept + 1] = listed and names[first + i - 1] or nil
    end
  end
  return kept
end

-- The roots of the groups that have all the tags, of which `rarest` is one.
function groups.roots_with(tags, rarest)
  local names = under('ZRANGEBYLEX', rarest)
  for i = 1, #names do
    names[i] = string.sub(names[i], #rarest + 2)
  end
  for tag in each_tag(tags) do
    session.work = session.work + 3 * #names
    names = tag == rarest and names or also_under(tag, names)
  end
  for i = 1, #names do
    names[i] = nodes.EVERYONE .. names[i]
  end
  session.work = session.work + 10 * #names
  return names
end

return groups
