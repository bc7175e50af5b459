local id, owner, delete = ARGV[1], ARGV[2], ARGV[3] == '1'
if redis.call('HGET', key(id), 'owner') ~= owner then return 0 end
finish(id, 'cancelled')
if delete then forget(id) end
return 1
