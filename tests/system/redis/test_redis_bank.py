"""Transactions over any keys under contention and faults: a bank keeps its sum, and nobody is
blocked for long."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import redis

from harness import wait_until
from resp import command, exchange

ACCOUNTS = [f"account:{i}" for i in range(12)]
OPENING_BALANCE = 1000
TOTAL = OPENING_BALANCE * len(ACCOUNTS)
DECLARED = """redis.call('decrby', KEYS[1], ARGV[1]) redis.call('incrby', KEYS[2], ARGV[1])
    return redis.call('incr', KEYS[3])"""
UNDECLARED = """redis.call('set', KEYS[1], redis.call('get', KEYS[1]) - ARGV[1])
    redis.call('set', ARGV[2], redis.call('get', ARGV[2]) + ARGV[1])
    return redis.call('incr', ARGV[3])"""
AUDIT = "local sum = 0 for _, key in ipairs(ARGV) do sum = sum + redis.call('get', key) end "
IN_DOUBT = ("may or may not", "may have run")


def by_multi(client, source, target, amount, tally):
    return client.pipeline().decrby(source, amount).incrby(target, amount).incr(tally).execute()[2]


def by_watch(client, source, target, amount, tally):
    with client.pipeline() as pipeline:
        pipeline.watch(source, target)
        had, has = map(int, pipeline.mget(source, target))
        pipeline.multi()
        return pipeline.mset({source: had - amount, target: has + amount}).incr(tally).execute()[1]


def by_declared_keys(client, source, target, amount, tally):
    return client.eval(DECLARED, 3, source, target, tally, amount)


def by_undeclared_keys(client, source, target, amount, tally):
    return client.eval(UNDECLARED, 1, source, amount, target, tally)


def audit_by_multi(client):
    return sum(map(int, client.pipeline().mget(ACCOUNTS).execute()[0]))


def audit_by_script(client):
    return client.eval(AUDIT + "return sum", 0, *ACCOUNTS)


class Teller:
    """Each transfer also counts itself, which shows one that was lost or ran twice."""

    def __init__(self, node, transfer):
        self.node, self.transfer = node, transfer
        self.tally = f"tally:{node.name}:{transfer.__name__}"
        self.count = self.doubts = 0
        self.errors = []

    def check_count(self, count):
        assert self.count <= count <= self.count + self.doubts, self.tally
        self.count, self.doubts = count, 0

    def work(self, stop):
        client, chance = self.node.redis(), random.Random(self.tally)
        while not stop.is_set():
            try:
                pair, amount = chance.sample(ACCOUNTS, 2), chance.randint(1, 9)
                count = self.transfer(client, *pair, amount, self.tally)
                self.count += 1
                self.check_count(count)
                if chance.random() < 0.2:
                    assert chance.choice([audit_by_multi, audit_by_script])(client) == TOTAL
            except redis.WatchError as error:
                self.doubts += "ConnectionError" in str(error)
            except redis.ResponseError as error:
                self.errors.append(str(error))
                self.doubts += any(words in str(error) for words in IN_DOUBT)
            except redis.ConnectionError:
                self.doubts += 1
                return


class Bank:
    def __init__(self, pool, stop):
        self.pool, self.stop = pool, stop
        self.tellers = {}

    def open_branch(self, node):
        for transfer in (by_multi, by_watch, by_declared_keys, by_undeclared_keys):
            teller = Teller(node, transfer)
            self.tellers[teller] = self.pool.submit(teller.work, self.stop)

    def wait_for_business(self):
        """Until every teller whose node is running has made some more transfers."""
        goals = {teller: teller.count + 3 for teller in self.tellers if teller.node.is_running()}
        wait_until(
            lambda: all(t.count >= goal or self.tellers[t].done() for t, goal in goals.items()),
            "transfers",
        )

    def errors(self):
        return [error for teller in self.tellers for error in teller.errors]


@contextmanager
def bank_at(nodes):
    nodes[0].redis().flushall()
    nodes[0].redis().mset(dict.fromkeys(ACCOUNTS, OPENING_BALANCE))
    with ThreadPoolExecutor(32) as pool:
        bank = Bank(pool, threading.Event())
        try:
            for node in nodes:
                bank.open_branch(node)
            bank.wait_for_business()
            yield bank
        finally:
            bank.stop.set()
    client = nodes[0].redis()
    assert audit_by_multi(client) == TOTAL
    for teller, work in bank.tellers.items():
        work.result()
        teller.check_count(int(client.get(teller.tally)))


def test_the_sum_is_kept_through_joins_leaves_and_deaths(cluster):
    """Every node is an entry node, so each death cuts transactions short."""
    nodes = cluster.start(3)
    with bank_at(nodes) as bank:
        for _ in range(2):
            bank.open_branch(cluster.add())
            bank.wait_for_business()
        nodes[1].stop()
        bank.wait_for_business()
        assert [error for error in bank.errors() if "this node is stopping" not in error] == []
        for node in (nodes[2], cluster.nodes[3]):
            node.kill()
            bank.wait_for_business()
            cluster.settle()
    assert not [error for error in bank.errors() if "timed out" in error]


def test_a_dead_entry_node_leaves_all_or_nothing_and_no_lock(cluster):
    """It owns nothing, and is killed once a member holds some of its locks."""
    nodes = cluster.start(2)
    client = nodes[0].redis()
    keys = [f"key:{i}" for i in range(20_000)]
    request = command("MULTI") + b"".join(command("INCR", key) for key in keys) + command("EXEC")
    for is_committed in (False, True):
        entry = cluster.add("--weight", 0)
        client.flushall()
        before = nodes[0].metrics()["memory_used_bytes"]
        with entry.connect() as connection:
            connection.sendall(request)
            while not (client.dbsize() if is_committed else
                       nodes[0].metrics()["memory_used_bytes"] > before + 200_000):
                assert entry.is_running()
            entry.kill()
        values = set(client.mget(keys))
        assert values == {b"1"} or (values == {None} and not is_committed)


def test_stalled_clients_block_nobody(trio):
    client = trio[1].redis()
    client.mset({"a": bytes(1 << 20), "b": bytes(1 << 20)})
    opening = command("WATCH", "a", "n") + command("MULTI") + command("INCR", "n")
    reads = command("MULTI") + command("MGET", "a", "b") + command("GET", "n") + command("EXEC")
    with trio[0].connect() as stalled, trio[0].connect() as deaf:
        exchange(stalled, opening, b"+OK\r\n+OK\r\n+QUEUED\r\n")
        deaf.sendall(reads * 200)
        for i in range(1, 100):
            assert client.pipeline().incr("n").touch("a", "b").execute() == [i, 2]
        exchange(stalled, command("EXEC"), b"*-1\r\n")


def test_plain_commands_and_transactions_on_contended_keys_all_get_their_turn(trio):
    with bank_at(trio) as bank:
        for node in trio:
            client = node.redis()
            for account in ACCOUNTS * 3:
                assert client.expire(account, 1000) and client.get(account) is not None
            pipeline = client.pipeline(transaction=False)
            for i in range(300):
                pipeline.set(f"{{{ACCOUNTS[i % 2]}}}note", i).get(f"{{{ACCOUNTS[i % 2]}}}note")
            assert list(map(int, pipeline.execute()[1::2])) == list(range(300))
        bank.wait_for_business()
    assert bank.errors() == []
