"""`hearsay import` from real Redis, Redis Cluster and memcached servers."""

import json
import socket
import struct
import subprocess
from contextlib import ExitStack

import pytest
import redis

from contents import all_contents, contents, write_every_kind
from harness import PATIENCE, wait_until
from load import samples
from real_servers import RealMemcached, RealRedis
from redis_relay import RedisRelay
from resp import exchange, receive

PASSWORD = "s3cr@t/:word"


@pytest.fixture
def node(trio):
    trio[0].redis().flushall()
    return trio[0]


@pytest.fixture
def source(real_redis):
    real_redis.redis().flushall()
    return real_redis


def url(server, scheme="redis", login=""):
    return f"{scheme}://{login}{server.host}:{server.port}"


def counts(done):
    return {name: count for name, count in json.loads(done.stdout).items() if name != "seconds"}


def test_every_database_type_and_expiry_is_copied_and_a_second_run_changes_nothing(node, source):
    for database in (0, 7, 15):
        write_every_kind(source.redis(db=database))
    source.redis(db=1).mset(samples(1200))
    wanted = all_contents(source)
    assert node.json("import", url(source))["keys"] == len(wanted) == 1233
    assert all_contents(node) == wanted

    node.redis().set("string", "ours")
    node.redis().sadd("short set", "ours")
    again = counts(node.cli("import", url(source), "--json"))
    assert again == {"keys": 0, "skipped": 0, "kept": len(wanted), "expired": 0, "evicted": 0}
    assert node.redis().get("string") == b"ours" and node.redis().sismember("short set", "ours")
    assert node.json("import", url(source) + "/0", "--replace")["keys"] == 11
    assert contents(node.redis()) == contents(source.redis())


def test_what_cannot_be_taken_is_counted_and_named(cluster, tmp_path):
    node = cluster.start(1, "--max-value", "64KB")[0]
    with RealRedis(tmp_path, "--databases", 20) as source:
        client = source.redis()
        client.xadd("a\x1bstream", {"field": 1})
        client.mset({"huge": bytes(70_000), "k" * 17_000: 1, "fine": 1})
        client.rpush("huge list", *[bytes(1000)] * 300)
        client.sadd("crowded set", *range(10_000))
        source.redis(db=17).set("far", 1)
        node.redis().set("crowded set", "ours")
        done = node.cli("import", url(source), "--json", "--replace")
    assert counts(done) == {"keys": 1, "skipped": 6, "kept": 0, "expired": 0, "evicted": 0}
    assert sorted(line[18:38] + line[-21:] for line in done.stderr.decode().splitlines()) == [
        'a\\x1bstream" in data have the type stream',
        'crowded set" in datalarger than max_value',
        'far" in database 17:has databases 0 to 15',
        'huge list" in databalarger than max_value',
        'huge" in database 0:larger than max_value',
        "k" * 20 + "nger than 16384 bytes",
    ]
    assert node.redis().mget("fine", "crowded set") == [b"1", b"ours"]


def test_a_full_cluster_names_the_keys_that_it_refuses(cluster, source):
    node = cluster.start(1, "--memory", "16MB", "--eviction", "off")[0]
    source.redis().mset({number: bytes(100_000) for number in range(200)})
    done = node.cli("import", url(source), "--json")
    assert counts(done)["skipped"] == done.stderr.count(b"the cache is full") > 0
    assert counts(done)["keys"] == node.redis().dbsize() == 200 - counts(done)["skipped"]


def test_every_master_of_a_redis_cluster_is_read(node, tmp_path):
    with ExitStack() as stack:
        masters = []
        for number in range(2):
            flags = ["--cluster-enabled", "yes", "--cluster-config-file", f"nodes{number}"]
            bus = node.cluster.ports.take()
            masters.append(stack.enter_context(RealRedis(tmp_path, *flags, "--cluster-port", bus)))
            slots = (8192 * number, 8192 * number + 8191)
            masters[-1].redis().execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
        assert b"only 8192 of the" in node.cli("import", url(masters[0]), expect=3).stderr
        masters[0].redis().execute_command("CLUSTER", "MEET", "127.0.0.1", masters[1].port, bus)
        for master in masters:
            wait_until(lambda: master.redis().cluster("info")["cluster_state"] == "ok", "the peer")
        client = redis.RedisCluster("127.0.0.1", masters[0].port)
        write_every_kind(client)
        wanted = contents(masters[0].redis()) | contents(masters[1].redis())
        assert 0 < masters[0].redis().dbsize() < len(wanted)
        assert node.json("import", url(masters[1]))["keys"] == len(wanted)
        assert b"only database 0" in node.cli("import", url(masters[0]) + "/3", expect=3).stderr

        first, second = (master.redis().execute_command for master in masters)
        first("CLUSTER", "SETSLOT", 9000, "IMPORTING", second("CLUSTER", "MYID"))
        assert b"is moving a slot" in node.cli("import", url(masters[1]), expect=3).stderr
        first("CLUSTER", "SETSLOT", 9000, "STABLE")

        def start_moving(words):
            if words[0] == b"SCAN":
                second("CLUSTER", "SETSLOT", 9000, "MIGRATING", first("CLUSTER", "MYID"))
            elif words == [b"CLUSTER", b"SLOTS"]:
                return b"*1\r\n*3\r\n:0\r\n:16383\r\n*2\r\n$0\r\n\r\n:%d\r\n" % relay.port

        with RedisRelay(masters[1], start_moving) as relay:
            assert b"is moving a slot" in node.cli("import", url(relay), expect=3).stderr
    assert contents(node.redis()) == wanted


def test_another_hearsay_is_a_source_too(node, cluster):
    other = cluster.start(2)[0]
    write_every_kind(other.redis(db=3))
    node.cli("import", f"redis://127.0.0.1:{other.redis_port}")
    assert all_contents(node) == all_contents(other) != {}


def make_certificate(folder, name, ip="127.0.0.1"):
    paths = folder / f"{name}.pem", folder / f"{name}.key"
    words = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name}"
    more = ["-addext", f"subjectAltName=IP:{ip}", "-out", paths[0], "-keyout", paths[1]]
    subprocess.run([*words.split(), *more], check=True, capture_output=True, timeout=PATIENCE)
    return paths


@pytest.mark.parametrize("ip", ["127.0.0.1", "127.0.0.9"])
def test_tls_and_passwords_are_checked_and_no_password_is_printed(node, tmp_path, ip):
    certificate, key = make_certificate(tmp_path, "source", ip)
    flags = ["--port", 0, "--tls-port", "{port}", "--tls-cert-file", certificate]
    flags += ["--tls-key-file", key, "--tls-ca-cert-file", certificate, "--requirepass", PASSWORD]
    flags += ["--user", "mover", "on", f">{PASSWORD}2", "~*", "+@all"]
    trust = ["--cacert", certificate]
    tls = [*trust, "--cert", certificate, "--key", key]
    (tmp_path / "password").write_text(f"\ufeff{PASSWORD}2\r\n")

    with RealRedis(tmp_path, *flags) as source:
        def says(status, login, *options, scheme="rediss"):
            done = node.cli("import", url(source, scheme, login), *options, expect=status)
            assert b"s3cr" not in done.stdout + done.stderr
            return (done.stdout + done.stderr).decode()

        if ip != source.host:
            assert "is not for that host" in says(3, f":{PASSWORD}@", *tls)
            return
        source.redis(ssl=True, ssl_ca_certs=certificate, ssl_certfile=certificate,
                     ssl_keyfile=key, password=PASSWORD).set("key", "value")
        assert "is not trusted" in says(3, f":{PASSWORD}@")
        assert "lost the connection" in says(3, f":{PASSWORD}@", *trust)
        assert "if it needs TLS" in says(3, f":{PASSWORD}@", scheme="redis")
        assert "it must start with redis://" in says(2, f":{PASSWORD}@", scheme="http")
        assert "needs a password" in says(3, "", *tls)
        assert "refuses the user or the password" in says(3, f":{PASSWORD}x@", *tls)
        assert "imported 1 key " in says(0, f":{PASSWORD}@", *tls)
        assert "1 left as" in says(0, "mover:s3cr%40t%2f:word2@", *tls)
        from_file = ["--source-password-file", tmp_path / "password"]
        assert "1 left as" in says(0, "mover@", *tls, *from_file)
    assert node.redis().get("key") == b"value"


def test_memcached_keeps_its_flags_expiries_and_odd_keys(cluster, tmp_path):
    node = cluster.start(2, "--max-value", "64KB")[0]
    keys = {b"key%%%d" % number: b"value\r\n%d" % number for number in range(3000)}
    stored = {**keys, b"k" * 250: b"", b"huge": bytes(70_000)}
    with RealMemcached(tmp_path) as source, source.connect() as text, source.connect() as binary:
        for key, value in stored.items():
            text.sendall(b"set %s 4294967295 0 %d noreply\r\n%s\r\n" % (key, len(value), value))
        exchange(text, b"set brief 7 1000 1\r\nx\r\n", b"STORED\r\n")
        header = struct.pack(">BBHBxxxI12x", 0x80, 1, 5, 8, 14)
        binary.sendall(header + bytes(8) + b"a b\n\xff1")
        assert receive(binary, 24)[6:8] == b"\0\0"
        done = node.cli("import", url(source, "memcached"), "--json")
    assert (counts(done)["keys"], counts(done)["skipped"]) == (len(keys) + 3, 1)
    assert b'skipped "huge"' in done.stderr
    client = node.redis()
    assert client.mget(*keys, b"k" * 250, b"a b\n\xff") == [*keys.values(), b"", b"1"]
    assert 900 < client.ttl("brief") <= 1000 and client.ttl("key%1") == -1
    with node.connect(node.memcached_port) as text:
        exchange(text, b"mg brief f\r\nmg key%1 f\r\n", b"HD f7\r\nHD f4294967295\r\n")


def test_a_memcached_whose_list_of_keys_outgrows_the_sockets_is_not_deadlocked(node, tmp_path):
    with RealMemcached(tmp_path) as source, source.connect() as text:
        text.sendall(b"".join(b"set %0100d 0 0 1 noreply\r\nx\r\n" % i for i in range(90_000)))
        exchange(text, b"mn\r\n", b"MN\r\n")
        assert node.json("import", url(source, "memcached"))["keys"] == 90_000


def test_the_list_of_a_memcached_is_kept_where_tmpdir_says(node, real_memcached, tmp_path):
    folder = tmp_path / "lists"
    words, env = ("import", url(real_memcached, "memcached")), {"TMPDIR": str(folder)}
    assert b"/lists: No such file" in node.cli(*words, env=env, expect=3).stderr
    folder.mkdir()
    node.cli(*words, env=env)
    assert list(folder.iterdir()) == []


def test_an_address_without_a_scheme_gets_a_hint(node):
    assert b"put redis://" in node.cli("import", "127.0.0.1:6379", expect=3).stderr


def test_memcached_with_a_password_and_tls(node, tmp_path):
    certificate, key = make_certificate(tmp_path, "source")
    (tmp_path / "users").write_text("mover:s3cret\n")
    flags = ["-Y", "users", "-Z", "-o", f"ssl_chain_cert={certificate},ssl_key={key}"]
    with RealMemcached(tmp_path, *flags) as source:
        def run(login, status):
            words = url(source, "memcacheds", login), "--cacert", certificate
            return node.cli("import", *words, expect=status)

        assert b"needs a user and a password" in run("", 3).stderr
        assert b"refuses the user or the password" in run("mover:wrong@", 3).stderr
        assert b"imported 0 keys" in run("mover:s3cret@", 0).stdout


def test_the_wrong_kind_of_server_or_none_gets_an_error(node, source, real_memcached):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        closed = f"redis://127.0.0.1:{unused.getsockname()[1]}"
        for text, words in [
            (closed, b"cannot reach"),
            (url(real_memcached), b"does not speak Redis's protocol"),
            (url(source, "memcached"), b"needs memcached 1.6"),
            (url(source) + "/99", b"DB index is out of range"),
        ]:
            assert words in node.cli("import", text, expect=3).stderr


def test_a_key_that_changes_under_the_import_arrives_as_it_is_or_not_at_all(node, source):
    client = source.redis()
    client.mset({"deleted": "value", "empty": ""})
    client.sadd("retyped", 1)

    def meddle(words):
        if words[:2] == [b"GETRANGE", b"deleted"]:
            return b"$0\r\n\r\n"  # as if it were deleted just then, and set again before its PTTL
        if words == [b"TYPE", b"retyped"]:
            client.set("retyped", "string")

    with RedisRelay(source, meddle) as relay:
        assert node.json("import", url(relay))["keys"] == 3
    assert node.redis().mget("deleted", "empty", "retyped") == [b"value", b"", b"string"]


def test_no_expiry_is_asked_for_until_a_key_has_one(node, source):
    client, keys = source.redis(), samples(3500)
    client.mset(keys | {"empty": "", "long": "x" * 5000})
    client.sadd("set", 1)
    client.config_resetstat()
    node.cli("import", url(source))
    assert client.info("commandstats")["cmdstat_pttl"]["calls"] == 3
    assert contents(node.redis()) == contents(client)

    transactions, expiring = [], []

    def expire_a_key_of_the_second_page(words):
        if words[0] == b"MULTI":
            transactions.append(words)
        elif words[0] == b"GETRANGE" and len(transactions) == 3 and not expiring:
            expiring.append(words[1])
            client.expire(words[1], 1000)

    with RedisRelay(source, expire_a_key_of_the_second_page) as relay:
        assert node.json("import", url(relay), "--replace")["keys"] == len(keys) + 3
    assert 900 < node.redis().ttl(*expiring) <= 1000
    assert node.redis().mget(list(keys)) == client.mget(list(keys))


@pytest.mark.parametrize("denied", ["-multi", "-exec", "-@transaction"])
def test_a_user_without_transactions_loses_nothing(node, tmp_path, denied):
    with RealRedis(tmp_path, "--user", "mover", "on", ">word", "~*", "+@all", denied) as source:
        source.redis().mset(samples(1500))
        assert node.json("import", url(source, login="mover:word@"))["keys"] == 1500
        assert contents(node.redis()) == contents(source.redis())


def test_a_replica_and_a_full_redis_are_sources(node, tmp_path):
    (tmp_path / "replica").mkdir()
    with (
        RealRedis(tmp_path, "--repl-diskless-sync-delay", 0) as master,
        RealRedis(tmp_path / "replica", "--replicaof", master.host, master.port) as replica,
    ):
        master.redis().mset(samples(1500))
        wait_until(lambda: replica.redis().info()["master_link_status"] == "up", "the link")
        wait_until(lambda: replica.redis().dbsize() == 1500, "the replica's copy")
        master.redis().config_set("maxmemory", 1)
        for each in (replica, master):
            assert node.json("import", url(each), "--replace")["keys"] == 1500


def test_the_expiries_of_another_hearsay_are_not_judged_by_one_node(node, cluster):
    asked, other = cluster.start(2, "--copies", 1)
    brief = other.key_owned()
    asked.redis().set(asked.key_owned(), 1)
    asked.redis().set(brief, 1, ex=1000)
    node.cli("import", f"redis://127.0.0.1:{asked.redis_port}")
    assert 900 < node.redis().ttl(brief) <= 1000


def test_values_of_every_small_size_arrive_whether_or_not_their_keys_share_a_tag(node, source):
    keys = {
        f"{tag}{length}": (b"%d," % length * length)[:length]
        for tag in ("", "{tag}")
        for length in range(1500)
    }
    source.redis().mset(keys)
    assert node.json("import", url(source))["keys"] == len(keys)
    assert node.redis().mget(list(keys)) == list(keys.values())


def test_a_long_collection_never_arrives_as_a_mix_of_versions(node, source):
    client = source.redis()
    for key in ("replaced", "restless", "next"):
        client.sadd(key, *(f"{key}{number}" for number in range(600)))
    client.move("next", 1)

    def meddle(words):
        if words[0] == b"SSCAN" and words[2] != b"0":
            if words[1] == b"restless":
                client.sadd("restless", client.scard("restless"))
            elif source.redis(db=1).copy("next", "replaced", destination_db="0", replace=True):
                source.redis(db=1).delete("next")

    with RedisRelay(source, meddle) as relay:
        done = node.cli("import", url(relay) + "/0")
    assert node.redis().smembers("replaced") == {b"next%d" % number for number in range(600)}
    assert b'"restless" in database 0: it changed' in done.stderr
    assert not node.redis().exists("restless")


@pytest.mark.parametrize("error", "MOVED ASK BUSY LOADING CLUSTERDOWN MASTERDOWN NOPERM".split())
def test_an_error_about_the_source_ends_the_import(node, source, error):
    source.redis().set("key", "value")
    reply = f"-{error} and more\r\n".encode()
    with RedisRelay(source, lambda words: reply if words[0] == b"GETRANGE" else None) as relay:
        assert f"{error} and more" in node.cli("import", url(relay), expect=3).stderr.decode()


def test_a_replica_that_is_cut_off_is_refused(node, tmp_path):
    with socket.socket() as master:
        master.bind(("127.0.0.1", 0))
        with RealRedis(tmp_path, "--replicaof", *master.getsockname()) as replica:
            assert b"cut off from its master" in node.cli("import", url(replica), expect=3).stderr


def test_a_key_in_any_database_is_named(node, tmp_path):
    with RealRedis(tmp_path, "--databases", 66_001) as source:
        source.redis(db=66_000).set("far", 1)
        assert b'"far" in database 66000' in node.cli("import", url(source)).stderr


@pytest.mark.parametrize("is_restricted", [False, True])
def test_collections_are_read_about_a_megabyte_at_a_time(node, tmp_path, is_restricted):
    needed = "info select dbsize scan type pttl getrange strlen get hscan sscan zscan lrange"
    rules = [f"+{name}" for name in needed.split()] if is_restricted else ["+@all"]
    limit = ["--client-output-buffer-limit", "normal", "4mb", 0, 0]
    with RealRedis(tmp_path, "--user", "mover", "on", ">word", "~*", *rules, *limit) as source:
        client = source.redis()
        write_every_kind(client)
        wanted = contents(client)
        client.rpush("wide", *[bytes(300_000)] * 20)
        for number in range(32):
            client.rpush(number, *[bytes(50_000)] * 8)
        assert node.json("import", url(source, login="mover:word@"))["keys"] == len(wanted) + 33
    assert (node.redis().llen("wide"), node.redis().llen(31)) == (20, 8)
    node.redis().delete("wide", *range(32))
    assert contents(node.redis()) == wanted


@pytest.mark.parametrize("endless", [b"SCAN", b"SSCAN"])
def test_neither_connection_stays_idle_while_the_other_works(node, source, endless):
    source.redis().sadd("set", 1)
    pings = []

    def go_on_until_a_ping(words):
        if words[0] == b"PING":
            pings.append(words)
        elif words[0] == endless and not pings:
            return b"*2\r\n$1\r\n1\r\n*0\r\n"
        elif words[0] == endless:
            words[-3] = b"0"

    with RedisRelay(source, go_on_until_a_ping) as relay:
        assert node.json("import", url(relay))["keys"] == 1


def test_a_source_that_has_answered_is_not_said_to_need_tls(node, source):
    source.redis().set("key", "value")
    with RedisRelay(source, lambda words: b"" if words[0] == b"SCAN" else None) as relay:
        said = node.cli("import", url(relay), expect=3).stderr
    assert b"lost the connection" in said and b"TLS" not in said


def test_evictions_are_reported(cluster, source):
    node = cluster.start(1, "--memory", "16MB")[0]
    source.redis().mset({number: bytes(100_000) for number in range(300)})
    assert 100 < node.json("import", url(source))["evicted"] <= 300 - node.redis().dbsize()
    assert b"evicted meanwhile" in node.cli("import", url(source)).stdout


def test_stale_and_leased_items_of_memcached_are_skipped(node, tmp_path):
    with RealMemcached(tmp_path) as source, source.connect() as text:
        requests = b"ms fine 1\r\nW\r\nms stale 1\r\nx\r\nmd stale I\r\nmg leased N100\r\n"
        exchange(text, requests, b"HD\r\nHD\r\nHD\r\nHD W\r\n")
        said = node.cli("import", url(source, "memcached")).stderr
    assert b'"stale"' in said and b'"leased"' in said
    assert node.redis().keys() == [b"fine"]


def test_a_password_in_the_wrong_place_is_not_repeated(node):
    login = f":SEK=R@ET@{node.address}"
    for words in [
        ["import", login],
        ["import", f"redis:/{login}"],
        ["export", f"redis://{login}"],
        ["export", f"redis:/{login}"],
        [f"redis://{login}"],
        ["status", "-n", f"redis://{login}"],
        ["status", f"-nredis://{login}"],
        ["import", f"redis://{node.address}", "--source-password-file", f"redis://{login}"],
    ]:
        done = node.cli(*words, expect=None)
        assert done.returncode in (2, 3) and b"SEK" not in done.stderr and b"ET@" not in done.stderr
