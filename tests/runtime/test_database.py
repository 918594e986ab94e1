"""Database against real servers that fail."""

import contextlib
import random
import signal

import pytest
import redis

from seqtol_services.model.errors import UnavailableError
from seqtol_services.runtime.connection.pool import deadline_in, require_primary
from seqtol_services.runtime.database import Database
from seqtol_services.runtime.durability import durability_warnings
from tests.redis_servers import RedisServer, free_port, redis_cluster, wait_until

SET_ONCE = "return redis.call('SETNX', KEYS[1], ARGV[1])"


def set_once(database, key, value="v"):
    return database.script(SET_ONCE, [key], [value], write=True)


def test_a_faulty_script_is_a_bug_and_not_an_outage(store_database):
    with pytest.raises(redis.ResponseError):
        store_database.script("return redis.call('NO-SUCH-COMMAND')", ["k"], [], write=False)
    assert [set_once(store_database, "k"), set_once(store_database, "k")] == [1, 0]


def test_a_restart_between_two_calls_goes_unnoticed(tmp_path):
    with RedisServer(tmp_path) as server, Database(server.url) as database:
        set_once(database, "k", "first")
        server.kill()
        server.start()
        assert set_once(database, "k", "second") == 0
        assert database.command("GET", "k") == b"first"


def test_the_late_reply_of_a_frozen_server_is_not_taken_for_the_next(tmp_path):
    with RedisServer(tmp_path) as server, Database(server.url) as database:
        set_once(database, "a", "of a")
        set_once(database, "b", "of b")
        server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(UnavailableError, match="no answer"), deadline_in(0.2):
            database.command("GET", "a")
        server.process.send_signal(signal.SIGCONT)
        assert database.command("GET", "b") == b"of b"


def test_a_command_larger_than_the_sockets_buffer_arrives_whole_or_times_out(tmp_path):
    value = random.Random(1).randbytes(20_000_000)
    with RedisServer(tmp_path) as server, Database(server.url) as database:
        database.command("SET", "k", value)
        assert server.client.get("k") == value
        server.process.send_signal(signal.SIGSTOP)
        with pytest.raises(UnavailableError, match="no answer"), deadline_in(0.2):
            database.command("SET", "other", value)
        server.process.send_signal(signal.SIGCONT)
        assert database.command("EXISTS", "other") == 0


def test_a_full_redis_is_unavailable(tmp_path):
    with RedisServer(tmp_path) as server, Database(server.url) as database:
        server.client.config_set("maxmemory", 1)
        with pytest.raises(UnavailableError, match="maxmemory"):
            set_once(database, "k")


def test_a_primary_that_became_a_replica_is_never_read(tmp_path):
    with RedisServer(tmp_path) as server, RedisServer(tmp_path) as other, Database(server.url) as database:
        set_once(database, "k", "stale")
        server.client.replicaof("127.0.0.1", other.port)
        with pytest.raises(UnavailableError, match="replica"):
            set_once(database, "k")
        with pytest.raises(UnavailableError, match="replica"):
            database.command("GET", "k")


def test_no_write_and_no_repeat_of_it_is_acknowledged_without_the_replica(tmp_path):
    with (
        RedisServer(tmp_path) as primary,
        RedisServer(tmp_path, f"replicaof 127.0.0.1 {primary.port}") as replica,
        Database(primary.url, wait_replicas=1) as database,
    ):
        wait_until(lambda: primary.client.set("probe", 1) and primary.client.wait(1, 100))
        assert set_once(database, "{t}a") == 1
        assert replica.client.get("{t}a") == b"v"
        replica.process.send_signal(signal.SIGSTOP)
        for attempt in [lambda: set_once(database, "{t}b")] * 2 + [lambda: database.await_replicas("{t}b")]:
            with pytest.raises(UnavailableError, match="only 0 of the 1"), deadline_in(0.4):
                attempt()
        replica.process.send_signal(signal.SIGCONT)
        assert set_once(database, "{t}b") == 0
        assert replica.client.get("{t}b") == b"v"


def test_cluster_never_reads_half_a_moved_slot_and_follows_a_move_and_a_failover(tmp_path):
    with redis_cluster(tmp_path) as (url, nodes), Database(url) as database:
        for index in range(30):
            set_once(database, f"key{index}")
        assert all(node.client.dbsize() for node in nodes)
        source, target = nodes[:2]
        key = source.client.randomkey()
        sibling = b"{%b}sibling" % key
        set_once(database, sibling)
        slot = source.client.execute_command("CLUSTER", "KEYSLOT", key)
        source_id, target_id = (node.client.execute_command("CLUSTER", "MYID") for node in (source, target))
        target.client.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
        source.client.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        source.client.migrate("127.0.0.1", target.port, key, 0, 5000)
        with pytest.raises(UnavailableError, match="moving"):
            database.pipeline(key, [("GET", key), ("GET", sibling)])
        source.client.migrate("127.0.0.1", target.port, sibling, 0, 5000)
        for node in (target, source, nodes[2]):
            node.client.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target_id)
        assert set_once(database, key) == 0
        with Database(source.url) as single, pytest.raises(UnavailableError, match=r"redis\+cluster://"):
            single.check()

        with RedisServer(tmp_path, "cluster-enabled yes", f"cluster-port {free_port()}") as heir:
            for node in nodes:
                heir.client.execute_command("CLUSTER", "MEET", "127.0.0.1", node.port, node.bus_port)
            wait_until(lambda: heir.client.execute_command("CLUSTER", "REPLICATE", target_id))
            wait_until(lambda: heir.client.dbsize() == target.client.dbsize())
            heir_id = heir.client.execute_command("CLUSTER", "MYID")
            wait_until(lambda: all(heir_id in n.client.execute_command("CLUSTER", "NODES") for n in nodes))
            target.kill()
            heir.client.execute_command("CLUSTER", "FAILOVER", "TAKEOVER")
            assert wait_until(lambda: once_available(database, key)) == b"v"


def once_available(database, key):
    with contextlib.suppress(UnavailableError):
        return database.command("GET", key)


def test_sentinels_and_redis_with_passwords_of_their_own_and_one_sentinel_down(tmp_path):
    with RedisServer(tmp_path, password="of-redis") as server:
        lines = [f"sentinel monitor plant 127.0.0.1 {server.port} 1", "sentinel auth-pass plant of-redis"]
        with RedisServer(tmp_path, *lines, sentinel=True, password="of-sentinel") as sentinel:
            url = f"redis+sentinel://:of-redis@127.0.0.1:{free_port()},{sentinel.address}/plant"
            with Database(f"{url}?sentinel_password=of-sentinel") as database:
                assert set_once(database, "k") == 1
            with Database(url) as database, pytest.raises(UnavailableError, match="none of 2 sentinel"):
                database.check()


def test_a_read_from_the_old_primary_is_not_confirmed_by_the_new_ones_replicas(tmp_path):
    with (
        RedisServer(tmp_path) as old,
        RedisServer(tmp_path) as new,
        RedisServer(tmp_path, f"replicaof 127.0.0.1 {new.port}"),
        RedisServer(tmp_path, f"sentinel monitor plant 127.0.0.1 {old.port} 1", sentinel=True) as sentinel,
        Database(f"redis+sentinel://{sentinel.address}/plant", wait_replicas=1) as database,
    ):
        wait_until(lambda: new.client.set("probe", 1) and new.client.wait(1, 100))
        old.client.set("answer", "that no replica has")
        assert database.command("GET", "answer")
        sentinel.client.sentinel_remove("plant")
        sentinel.client.sentinel_monitor("plant", "127.0.0.1", new.port, 1)
        database.check()
        with pytest.raises(UnavailableError, match="failed over"):
            database.await_replicas("answer")
        assert database.command("GET", "answer") is None
        database.await_replicas("answer")


def test_a_redis_too_old_to_commit_whole_is_refused():
    def hello(version):
        return [b"server", b"redis", b"version", version, b"mode", b"standalone", b"role", b"master"]

    require_primary(hello(b"10.0.1"))
    with pytest.raises(redis.ConnectionError, match=r"6\.2\.14; upgrade"):
        require_primary(hello(b"6.2.14"))


def test_password_and_tls(tmp_path, secrets):
    port = free_port()
    files = {"tls-cert-file": "tls.crt", "tls-key-file": "tls.key", "tls-ca-cert-file": "ca.crt"}
    lines = [f"tls-port {port}", *(f"{option} {secrets / name}" for option, name in files.items())]
    identity = f"ssl_certfile={secrets}/tls.crt&ssl_keyfile={secrets}/tls.key"
    trust = f"ssl_ca_certs={secrets}/ca.crt"
    with RedisServer(tmp_path, *lines, password="open/sesame"):
        with Database(f"rediss://:open%2Fsesame@127.0.0.1:{port}?{identity}&{trust}") as database:
            assert set_once(database, "k") == 1
        for url, cause in [
            (f"rediss://:sesame@127.0.0.1:{port}?{identity}&{trust}", "password"),
            (f"rediss://:open%2Fsesame@127.0.0.1:{port}?{identity}", "certificate verify failed"),
        ]:
            with Database(url) as database, pytest.raises(UnavailableError, match=cause) as refusal:
                database.check()
            assert "sesame" not in str(refusal.value)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("appendonly no", "set appendonly yes"),
        ("appendfsync everysec", "set appendfsync always"),
        ("maxmemory-policy allkeys-lru", "set maxmemory-policy noeviction"),
        ('rename-command CONFIG ""', "did not show all its settings"),
    ],
)
def test_a_redis_that_could_lose_data_is_warned_of(tmp_path, line, advice):
    with RedisServer(tmp_path, line) as server, Database(server.url) as database:
        (warning,) = durability_warnings(database, 0)
    assert advice in warning


def test_a_durable_store_gets_no_warning(store_database):
    assert durability_warnings(store_database, 0) == []
