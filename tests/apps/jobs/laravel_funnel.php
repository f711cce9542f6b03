<?php

// Laravel's Redis::funnel, whose script takes a key for each place: no more run at once than the limit.

declare(strict_types=1);

require __DIR__ . '/support.php';
load('Illuminate/Cache', 'Illuminate/Redis');

$clients = [laravelRedis(), laravelRedis()];
// Each job starts another before it ends, until one is refused.
$nest = function (int $running) use (&$nest, $clients): int {
    return $running > 12 ? $running : $clients[$running % 2]->funnel('import')->limit(12)->block(0)
        ->then(fn () => $nest($running + 1), fn () => $running);
};
same(12, $nest(0));
same([], $clients[0]->keys('*'));
same(12, $nest(0));

echo "done\n";
