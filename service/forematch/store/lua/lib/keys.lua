-- A session's keys by name, in the order of KEY_NAMES in keys.py.
return {
  state = KEYS[1],
  ids = KEYS[2],
  servers = KEYS[3],
  log = KEYS[4],
  tree = KEYS[5],
  bits = KEYS[6],
  requests = KEYS[7],
  assignments = KEYS[8],
  events = KEYS[9],
  positions = KEYS[10],
  plan = KEYS[11],
  refusals = KEYS[12],
  demand = KEYS[13],
  refused = KEYS[14],
  retired = { KEYS[15], KEYS[16], KEYS[17] },
}
