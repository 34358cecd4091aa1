std = "lua51"
max_line_length = 110
read_globals = {
  -- Redis's.
  "redis", "struct", "KEYS", "ARGV",
  -- The groups in store/lua_constants.py. store/scripts.py checks the names within them.
  "ASSIGNMENT_FLAG", "BYTES", "CHANGE", "CHOICE", "ETA", "EVENT", "FLAG", "FORM", "HALT", "KEY", "OPERATION",
  "OUTCOME", "SHARED", "WALK",
  -- Those for rides.
  "DUTY", "FIGURE", "LIST", "OFFER", "RIDE", "STATUS", "STEP",
}
