// Uses a Fawn at HOST PORT as an application would, with ioredis's default settings.
'use strict';

const assert = require('assert').strict;
const Redis = require('ioredis');

async function check(redis) {
  assert.equal(await redis.set('k', 'v', 'EX', 1000, 'NX'), 'OK');
  assert.equal(await redis.set('k', 'w', 'NX'), null);
  assert.deepEqual(await redis.mget('k', 'absent'), ['v', null]);

  const bytes = Buffer.from([0, 13, 10, 255]);
  await redis.set(bytes, bytes);
  assert.deepEqual(await redis.getdelBuffer(bytes), bytes);

  const counts = await Promise.all([1, 2, 3].map(() => redis.incr('n')));
  assert.deepEqual(counts, [1, 2, 3]);
  assert.deepEqual(await redis.pipeline().incr('n').get('n').exec(), [[null, 4], [null, '4']]);
  await assert.rejects(redis.multi().incr('n').exec(), /EXECABORT/);
  await assert.rejects(redis.hset('h', 'f', 1), /unknown command/);
  assert.equal(await redis.get('n'), '4');

  const keys = [];
  for await (const page of redis.scanStream({count: 1})) {
    keys.push(...page);
  }
  assert.deepEqual(keys.sort(), ['k', 'n']);
  assert.equal(await redis.quit(), 'OK');
}

function fail(error) {
  console.error(error);
  process.exit(1);
}

const redis = new Redis({host: process.argv[2], port: Number(process.argv[3])});
redis.on('error', fail);
check(redis).then(() => console.log('checked'), fail);
