-- Returns {'created', id, time}, {'repeated', id, fingerprint of the first body}, or {name of a limit, amount in use}.
local job, spec, result = cjson.decode(ARGV[1]), ARGV[2], ARGV[3]
local first = job.idempotency and redis.call('GET', job.idempotency)
if first and redis.call('EXISTS', key(first)) == 1 then
  return {'repeated', first, redis.call('HGET', key(first), 'fingerprint')}
end
local depth = tonumber(redis.call('HGET', P .. 'depth', job.owner) or 0)
if result == '' and depth >= tonumber(ARGV[4]) then return {'queue_depth', depth + 1} end
local bytes = (redis.call('HGET', P .. 'bytes', job.owner) or 0) + #spec + #result
if bytes > tonumber(ARGV[5]) then return {'stored_bytes', bytes} end

for field, value in pairs(job) do redis.call('HSET', key(job.id), field, value) end
redis.call('HSET', key(job.id), 'spec', spec, 'status', 'queued', 'created_at', now, 'fraction', 0, 'message', 'queued')
if job.idempotency then redis.call('SET', job.idempotency, job.id) end
redis.call('ZADD', P .. 'jobs:' .. job.owner, redis.call('INCR', P .. 'sequence'), job.id)
redis.call('ZADD', P .. 'active', now, job.id)
redis.call('HINCRBY', P .. 'depth', job.owner, 1)
redis.call('RPUSH', key(job.id, 'pending'), 'm0')
charge(job.id, job.owner, #spec)
if result ~= '' then finish(job.id, 'succeeded', 'result', result) end
return {'created', job.id, now}
