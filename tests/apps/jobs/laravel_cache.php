<?php

// Laravel's cache, and the rate limiter that its throttle middleware builds on it.

declare(strict_types=1);

use Illuminate\Cache\RateLimiter;

require __DIR__ . '/support.php';
load('Illuminate/Cache', 'Illuminate/Redis');

[$a, $b] = [laravelCache(), laravelCache()];
same('computed', $a->remember('report', 100, fn () => 'computed'));
same('computed', $b->remember('report', 100, fn () => 'computed again'));
same([true, false, 'ada'], [$a->add('owner', 'ada', 100), $b->add('owner', 'bob', 100), $b->get('owner')]);
same([5, 3], [$a->increment('hits', 5), $b->decrement('hits', 2)]);
same(['ada', null], [$a->pull('owner'), $b->get('owner')]);

$pages = [];
foreach (range(1, 40) as $i) {
    $pages["page$i"] = ['number' => $i];
}
$a->putMany($pages, 100);
same($pages, $b->many(array_keys($pages)));

$limiters = [new RateLimiter($a), new RateLimiter($b)];
$admits = fn ($i) => $limiters[$i % 2]->attempt('login', 5, fn () => true, 3600);
same([true, true, true, true, true, false, false], array_map($admits, range(1, 7)));
$limiters[0]->clear('login');
same(5, $limiters[1]->remaining('login', 5));

$a->flush();
same([], laravelRedis()->keys('*'));

echo "done\n";
