<?php

// Symfony's RedisAdapter: clients share items, and clearing one namespace spares another.

declare(strict_types=1);

use Symfony\Component\Cache\Adapter\RedisAdapter;

require __DIR__ . '/support.php';
load('Symfony/Component/Cache');

[$a, $b, $other] = array_map(fn ($name) => new RedisAdapter(connect(), $name), ['app', 'app', 'other']);
same('computed', $a->get('report', fn () => 'computed'));
same('computed', $b->get('report', fn () => 'computed again'));

$keys = array_map(fn ($i) => "page$i", range(1, 40));
foreach ($a->getItems($keys) as $key => $item) {
    $a->saveDeferred($item->set([$key, "\0\xff\r\n"])->expiresAfter(100));
}
same(true, $a->commit());
same(true, $a->deleteItems(['page1', 'page2']));
$items = iterator_to_array($b->getItems($keys));
foreach ($keys as $i => $key) {
    same($i < 2 ? null : [$key, "\0\xff\r\n"], $items[$key]->get());
}
same(true, in_array(connect()->ttl('app:page7'), range(1, 100)));

same(true, $other->save($other->getItem('page7')->set('kept')));
same(true, $b->clear());
same(['other:page7'], connect()->keys('*'));

echo "done\n";
