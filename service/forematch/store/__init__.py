"""All that knows Redis: connections, keys, record layouts and the Lua scripts."""
