<?php

// Symfony's lock: one writer or many readers, until it is released or expires.

declare(strict_types=1);

use Symfony\Component\Lock\Exception\LockConflictedException;
use Symfony\Component\Lock\LockFactory;
use Symfony\Component\Lock\Store\RedisStore;

require __DIR__ . '/support.php';
load('Symfony/Component/Cache', 'Symfony/Component/Lock');

$makeLock = fn () => (new LockFactory(new RedisStore(connect())))->createLock('invoice');
contend($makeLock);

[$a, $b, $c] = [$makeLock(), $makeLock(), $makeLock()];
same([true, false, false], [$a->acquire(), $b->acquire(), $b->acquireRead()]);
same([true, false], [$a->isAcquired(), $b->isAcquired()]);
$b->release();
same(false, $c->acquire());
$a->refresh(1000);
same(true, connect()->ttl('invoice') > 300);
throws(LockConflictedException::class, fn () => $b->refresh());
$a->release();

same([true, true, false], [$a->acquireRead(), $b->acquireRead(), $c->acquire()]);
// A reader may become the writer only when it is the last, and may then step down again.
same(false, $a->acquire());
$b->release();
same([true, false], [$a->acquire(), $b->acquireRead()]);
same([true, true], [$a->acquireRead(), $b->acquireRead()]);
$a->release();
$b->release();

same(true, $a->acquire());
$a->refresh(0.25);
waitUntil(fn () => $c->acquire());
same([false, true], [$a->isAcquired(), $c->isAcquired()]);

echo "done\n";
