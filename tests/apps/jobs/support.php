<?php

// What the PHP jobs share. Each is run as: php JOB.php phpredis|predis HOST PORT

declare(strict_types=1);

use Illuminate\Cache\RedisStore;
use Illuminate\Cache\Repository;
use Illuminate\Redis\RedisManager;
use Symfony\Component\Cache\Adapter\RedisAdapter;

/** Loads Debian's packages, and makes warnings fatal: Symfony's caches only warn of an error. */
function load(string ...$packages): void
{
    ini_set('display_errors', 'stderr');
    error_reporting(E_ALL & ~E_DEPRECATED & ~E_USER_DEPRECATED);
    foreach (['Predis', ...$packages] as $package) {
        require_once "$package/autoload.php";
    }
    set_error_handler(function (int $level, string $message, string $file, int $line): bool {
        if ($level === E_USER_WARNING || $level & error_reporting()) {
            throw new ErrorException($message, 0, $level, $file, $line);
        }
        return true;
    });
}

/** A new connection, made as Symfony makes one from a DSN. */
function connect(): Redis|Predis\Client
{
    [, $client, $host, $port] = $_SERVER['argv'];
    $class = ['phpredis' => Redis::class, 'predis' => Predis\Client::class][$client];
    return RedisAdapter::createConnection("redis://$host:$port", ['class' => $class]);
}

/** What is behind Laravel's Redis facade, with a connection of its own. */
function laravelRedis(): RedisManager
{
    [, $client, $host, $port] = $_SERVER['argv'];
    return new RedisManager(null, $client, ['default' => ['host' => $host, 'port' => (int) $port]]);
}

function laravelCache(): Repository
{
    return new Repository(new RedisStore(laravelRedis(), 'laravel_cache'));
}

function same(mixed $expected, mixed $actual): void
{
    if ($expected !== $actual) {
        throw new LogicException('expected ' . json_encode($expected) . ', got ' . json_encode($actual));
    }
}

function throws(string $class, callable $action): void
{
    try {
        $action();
    } catch (Exception $thrown) {
        if ($thrown instanceof $class) {
            return;
        }
        throw $thrown;
    }
    throw new LogicException("expected $class");
}

function waitUntil(callable $condition): void
{
    $deadline = time() + 20;
    while (!$condition()) {
        if (time() > $deadline) {
            throw new LogicException('gave up waiting');
        }
        usleep(2000);
    }
}

/**
 * Three processes each add to a counter by reading and then writing it, under the lock that
 * $makeLock gives them. An addition is lost if two ever hold it at once.
 */
function contend(callable $makeLock): void
{
    $children = [];
    foreach (range(1, 3) as $ignored) {
        $children[] = $child = pcntl_fork();
        if ($child === 0) {
            [$lock, $redis] = [$makeLock(), connect()];
            foreach (range(1, 15) as $ignored) {
                waitUntil(fn () => $lock->acquire());
                $redis->set('counter', (int) $redis->get('counter') + 1);
                $lock->release();
            }
            exit(0);
        }
    }
    foreach ($children as $child) {
        pcntl_waitpid($child, $status);
        same(0, $status);
    }
    same('45', connect()->get('counter'));
}

/** For either of Symfony's tag-aware pools. $makePool gives a new client each time. */
function checkSymfonyTags(callable $makePool): void
{
    $numbers = range(0, 29);
    $writer = $makePool();
    $save = function (int $i, array $tags) use ($writer): void {
        $writer->saveDeferred($writer->getItem("item$i")->set($i)->tag($tags));
    };
    $check = function (callable $isKept) use ($makePool, $numbers): void {
        $pool = $makePool();
        foreach ($numbers as $i) {
            same($isKept($i) ? $i : null, $pool->getItem("item$i")->get());
        }
    };
    foreach ($numbers as $i) {
        $save($i, ['half' . $i % 2, 'fifth' . $i % 5]);
    }
    same(true, $writer->commit());
    $check(fn ($i) => true);

    same(true, $makePool()->invalidateTags(['half0', 'unused']));
    $check(fn ($i) => $i % 2 === 1);

    // An item that is saved with other tags no longer goes with its old ones.
    $save(1, ['moved']);
    same(true, $writer->commit());
    same(true, $makePool()->deleteItem('item3'));
    same(true, $makePool()->invalidateTags(['fifth1', 'fifth2']));
    $check(fn ($i) => $i === 1 || ($i % 2 === 1 && $i !== 3 && !in_array($i % 5, [1, 2])));

    same(true, $makePool()->clear());
    $check(fn ($i) => false);
}
