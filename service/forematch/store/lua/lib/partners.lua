-- Pairs of a stand-in and a server, its *partner*. The ledger owes the distance between the two.
--
-- A server that moves, leaves or is sent in another's place gives up its stand-in's number. What was owed for
-- the pair is then owed until the stand-in is used.
local guard = require('guard')
local servers = require('servers')
local session = require('session')
local space = require('space')
local tree = require('tree')

local partners = {}

local ledger = session.ledger
local take_stand_in = session.config.walk == WALK.BBGN and require('bbgn') or require('random_subtree')

-- Runs the paper's walk, and returns the partner of the stand-in that it uses up, if that still has one.
function partners.walk(point)
  local stand_in = take_stand_in(tree.cell(point))
  ledger.unused = ledger.unused - 1
  ledger.bound = ledger.bound + session.config.walk_factor * space.distance(point, stand_in.location)
  ledger.owed = ledger.owed - stand_in.distance
  local partner = stand_in.partner ~= '' and servers.get(stand_in.partner)
  if partner and partner.stand_in == stand_in.number then
    return partner
  end
  return nil
end

-- Returns what the ledger would owe after a swap; and the candidate's stand-in, if it has one, as that would
-- then be. Nothing is stored.
local function after_swap(candidate, partner)
  if candidate.stand_in == 0 then
    return ledger.owed, nil
  end
  local stand_in = tree.stand_in(candidate.stand_in)
  local distance = space.distance(space.embed(stand_in.location), partner.location)
  local owed = ledger.owed + (distance - stand_in.distance)
  stand_in.partner = partner.slot
  stand_in.distance = distance
  return owed, stand_in
end

local function store_swap(candidate, partner, owed, stand_in)
  ledger.owed = owed
  partner.stand_in = candidate.stand_in
  servers.save(partner)
  if stand_in then
    tree.save(stand_in)
  end
end

-- Hands the walk's partner to the candidate's stand-in, so that the candidate can go in its place.
function partners.swap(candidate, partner)
  store_swap(candidate, partner, after_swap(candidate, partner))
end

-- The same, unless the guard forbids it. Returns whether it was done.
function partners.swap_if_allowed(candidate, distance, partner, partner_distance, by_road)
  local owed, stand_in = after_swap(candidate, partner)
  if not guard(distance, partner_distance, owed, by_road) then
    return false
  end
  store_swap(candidate, partner, owed, stand_in)
  return true
end

return partners
