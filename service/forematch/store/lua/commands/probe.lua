#!lua flags=allow-oom
-- Checks the user's rights. It writes nothing, but does not say so, and so is refused wherever a write would
-- be: on a replica, or when the disk has failed.
--
-- ARGV: a key; the names of commands.
-- Returns: those of the commands that the user may not run on that key.
local key = ARGV[1]
local commands = { unpack(ARGV, 2) }

local arguments = { key, key, key, key, key, key, key, key }

-- Some versions answer only if the number of arguments fits, and others must never get too few, so this
-- counts down. A word that is no command is not denied.
local function is_denied(command)
  for count = #arguments, 0, -1 do
    local has_answered, is_allowed = pcall(redis.acl_check_cmd, command, unpack(arguments, 1, count))
    if has_answered then
      return not is_allowed
    end
  end
  return false
end

local denied = {}
for _, command in ipairs(commands) do
  if is_denied(command) then
    denied[#denied + 1] = command
  end
end
return denied
