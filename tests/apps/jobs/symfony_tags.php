<?php

// Symfony's TagAwareAdapter, which keeps a version for each tag.

declare(strict_types=1);

use Symfony\Component\Cache\Adapter\RedisAdapter;
use Symfony\Component\Cache\Adapter\TagAwareAdapter;

require __DIR__ . '/support.php';
load('Symfony/Component/Cache');

checkSymfonyTags(fn () => new TagAwareAdapter(new RedisAdapter(connect(), 'app')));

echo "done\n";
