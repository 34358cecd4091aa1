std = "lua51"
max_line_length = 110
read_globals = { "redis", "struct", "KEYS", "ARGV" }
