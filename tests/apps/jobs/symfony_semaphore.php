<?php

// Symfony's semaphore: the weights of its holders never exceed the limit.

declare(strict_types=1);

use Symfony\Component\Semaphore\Exception\SemaphoreExpiredException;
use Symfony\Component\Semaphore\SemaphoreFactory;
use Symfony\Component\Semaphore\Store\RedisStore;

require __DIR__ . '/support.php';
load('Symfony/Component/Cache', 'Symfony/Component/Semaphore');

$factory = fn () => new SemaphoreFactory(new RedisStore(connect()));
contend(fn () => $factory()->createSemaphore('single', 1));

[$a, $b, $c, $d] = array_map(fn () => $factory()->createSemaphore('pool', 3), range(1, 4));
same([true, true, true, false], [$a->acquire(), $b->acquire(), $c->acquire(), $d->acquire()]);
same([true, false], [$a->isAcquired(), $d->isAcquired()]);
$a->refresh(1000);
same(true, connect()->ttl('{pool}:weight') > 310);
throws(SemaphoreExpiredException::class, fn () => $d->refresh());
$b->release();
same([true, false], [$d->acquire(), $b->acquire()]);

$heavy = $factory()->createSemaphore('pool', 3, 3);
$a->release();
$c->release();
same(false, $heavy->acquire());
$d->release();
same(true, $heavy->acquire());

echo "done\n";
