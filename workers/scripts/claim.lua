-- Returns {step, claim, steps still pending}, or nothing.
local id, build, lease = ARGV[1], ARGV[2], ARGV[3]
if not is_active(id) then return nil end
if redis.call('HGET', key(id), 'build') ~= build then
  -- Outputs of other code cannot be replayed by this code, so after an upgrade an unfinished job starts again.
  drop_work(id)
  redis.call('HDEL', key(id), 'parts')
  redis.call('HSET', key(id), 'build', build)
  redis.call('RPUSH', key(id, 'pending'), 'm0')
end
local step = redis.call('LPOP', key(id, 'pending'))
if not step then return nil end
local claim = redis.call('HINCRBY', key(id), 'claims', 1)
redis.call('HSET', key(id, 'running'), step, claim)
redis.call('ZADD', P .. 'leases', now + lease, id .. ' ' .. step)
redis.call('ZADD', P .. 'active', now, id)
redis.call('HSET', key(id), 'status', 'running')
if redis.call('HSETNX', key(id), 'started_at', now) == 1 then redis.call('HSET', key(id), 'message', 'starting') end
return {step, claim, redis.call('LLEN', key(id, 'pending'))}
