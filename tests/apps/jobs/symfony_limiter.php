<?php

// Symfony's rate limiter: under each policy, two clients together are admitted up to the limit.

declare(strict_types=1);

use Symfony\Component\Cache\Adapter\RedisAdapter;
use Symfony\Component\Lock\LockFactory;
use Symfony\Component\Lock\Store\RedisStore;
use Symfony\Component\RateLimiter\RateLimiterFactory;
use Symfony\Component\RateLimiter\Storage\CacheStorage;

require __DIR__ . '/support.php';
load('Symfony/Component/Cache', 'Symfony/Component/Lock', 'Symfony/Component/RateLimiter');

$policies = [
    'fixed_window' => ['interval' => '1 hour'],
    'sliding_window' => ['interval' => '1 hour'],
    'token_bucket' => ['rate' => ['interval' => '1 hour']],
];
foreach ($policies as $policy => $terms) {
    $factories = array_map(fn ($redis) => new RateLimiterFactory(
        ['id' => $policy, 'policy' => $policy, 'limit' => 5] + $terms,
        new CacheStorage(new RedisAdapter($redis)),
        new LockFactory(new RedisStore($redis)),
    ), [connect(), connect()]);
    $admits = fn ($i, $user = 'ada') => $factories[$i % 2]->create($user)->consume()->isAccepted();
    same([true, true, true, true, true, false, false], array_map($admits, range(1, 7)));
    same(true, $admits(0, 'bob'));
    $factories[0]->create('ada')->reset();
    same(true, $admits(1));
}

echo "done\n";
