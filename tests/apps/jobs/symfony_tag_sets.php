<?php

// Symfony's RedisTagAwareAdapter, which keeps a set of items for each tag.

declare(strict_types=1);

use Symfony\Component\Cache\Adapter\RedisTagAwareAdapter;

require __DIR__ . '/support.php';
load('Symfony/Component/Cache');

checkSymfonyTags(fn () => new RedisTagAwareAdapter(connect(), 'app'));

echo "done\n";
