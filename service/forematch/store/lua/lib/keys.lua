-- A session's keys by name, in the order of KEY_NAMES in keys.py.
return {
  state = KEYS[1],
  ids = KEYS[2],
  servers = KEYS[3],
  index = KEYS[4],
  homes = KEYS[5],
  groups = KEYS[6],
  tree = KEYS[7],
  bits = KEYS[8],
  requests = KEYS[9],
  assignments = KEYS[10],
  events = KEYS[11],
  plan = KEYS[12],
}
