<?php

// Laravel's lock: one holder, and only its owner releases it.

declare(strict_types=1);

require __DIR__ . '/support.php';
load('Illuminate/Cache', 'Illuminate/Redis');

$makeLock = fn () => laravelCache()->lock('invoice', 100);
contend($makeLock);

[$a, $b] = [$makeLock(), $makeLock()];
same([true, false], [$a->get(), $b->get()]);
same([false, false], [$b->release(), $b->get()]);
same(true, laravelCache()->restoreLock('invoice', $a->owner())->release());
same([true, false], [$b->get(), $a->get()]);
$a->forceRelease();
same('ran', $a->get(fn () => 'ran'));
same(true, $b->get());

echo "done\n";
