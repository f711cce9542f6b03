<?php

// Laravel's cache tags: flushing one deletes its items, and no others.

declare(strict_types=1);

require __DIR__ . '/support.php';
load('Illuminate/Cache', 'Illuminate/Redis');

[$a, $b] = [laravelCache(), laravelCache()];
$numbers = range(0, 29);
$tags = fn ($i) => ['half' . $i % 2, 'fifth' . $i % 5];
$check = function (callable $isKept) use ($a, $numbers, $tags): void {
    foreach ($numbers as $i) {
        same($isKept($i) ? "value$i" : null, $a->tags($tags($i))->get("item$i"));
    }
    // A flush also renames the tag, which would hide items that it had failed to delete.
    same(count(array_filter($numbers, $isKept)), count(laravelRedis()->keys('*:item*')));
};
foreach ($numbers as $i) {
    same(true, $a->tags($tags($i))->put("item$i", "value$i", $i < 15 ? 100 : null));
}
$check(fn ($i) => true);
$b->tags('half0')->flush();
$check(fn ($i) => $i % 2 === 1);
$b->tags(['fifth1', 'fifth2'])->flush();
$check(fn ($i) => $i % 2 === 1 && !in_array($i % 5, [1, 2]));

echo "done\n";
