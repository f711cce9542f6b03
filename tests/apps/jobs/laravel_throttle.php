<?php

// Laravel's Redis::throttle: two clients together are admitted up to the limit.

declare(strict_types=1);

require __DIR__ . '/support.php';
load('Illuminate/Cache', 'Illuminate/Redis');

$clients = [laravelRedis(), laravelRedis()];
$admits = fn ($i, $name = 'mail') => $clients[$i % 2]->throttle($name)->allow(5)->every(3600)->block(0)
    ->then(fn () => true, fn () => false);
same([true, true, true, true, true, false, false], array_map($admits, range(1, 7)));
same(true, $admits(0, 'sms'));

echo "done\n";
