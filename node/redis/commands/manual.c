#include "node/redis/commands/manual.h"

#include <stdbool.h>
#include <string.h>

#include "common/alloc.h"

#define EXPIRY "EX:#seconds|PX:#milliseconds|EXAT:#unix-time-seconds|PXAT:#unix-time-milliseconds"
#define CURSOR "#cursor [MATCH:pattern] [COUNT:#count]"
#define PAGE "[LIMIT:(#offset #count)]"
#define WEIGHED "#numkeys @key+ [WEIGHTS:%weight+] [AGGREGATE:(SUM|MIN|MAX)]"
#define SORTING "[BY:pattern] [LIMIT:(#offset #count)] [GET:pattern*] [ASC|DESC] [ALPHA]"
#define WHEN "[NX|XX|GT|LT]"
#define SCRIPT "#numkeys [@key+] [arg+]"

struct row {
    const char *name;
    const char *syntax;
    const char *summary;
};

static const struct row string_rows[] = {
    {"get", "@key", "Reads a string"},
    {"set", "@key value [NX|XX] [GET] [" EXPIRY "|KEEPTTL]",
     "Writes a string, in place of whatever was there"},
    {"getex", "@key [" EXPIRY "|PERSIST]", "Reads a string and changes its expiry"},
    {"getdel", "@key", "Reads a string and deletes it"},
    {"getset", "@key value", "Writes a string and answers with the old one"},
    {"setnx", "@key value", "Writes a string unless the key is taken"},
    {"setex", "@key #seconds value", "Writes a string that lasts so many seconds"},
    {"psetex", "@key #milliseconds value", "Writes a string that lasts so many milliseconds"},
    {"mget", "@key+", "Reads several strings, key by key"},
    {"mset", "(@key value)+", "Writes several strings, key by key"},
    {"msetnx", "(@key value)+", "Writes all the strings, or none if any key is taken"},
    {"append", "@key value", "Adds bytes at a string's end"},
    {"strlen", "@key", "Counts a string's bytes"},
    {"getrange", "@key #start #end", "Reads part of a string"},
    {"substr", "@key #start #end", "An older name for GETRANGE"},
    {"setrange", "@key #offset value", "Writes over part of a string"},
    {"incr", "@key", "Adds 1 to a counter"},
    {"decr", "@key", "Takes 1 from a counter"},
    {"incrby", "@key #increment", "Adds a whole number to a counter"},
    {"decrby", "@key #decrement", "Takes a whole number from a counter"},
    {"incrbyfloat", "@key %increment", "Adds a fraction to a number"},
    {"lcs", "@key1 @key2 [LEN] [IDX] [MINMATCHLEN:#len] [WITHMATCHLEN]",
     "Finds the longest subsequence that two strings share"},
    {0},
};

static const struct row bitmap_rows[] = {
    {"getbit", "@key #offset", "Reads one bit"},
    {"setbit", "@key #offset #value", "Writes one bit and answers with the old one"},
    {"bitcount", "@key [#start #end [BYTE|BIT]]", "Counts the bits that are 1"},
    {"bitpos", "@key #bit [#start [#end [BYTE|BIT]]]", "Finds the first 0 or the first 1"},
    {"bitop", "(AND|OR|XOR|NOT) @destkey @key+", "Combines strings bit by bit into another"},
    {"bitfield",
     "@key [GET:(encoding #offset)|[OVERFLOW:(WRAP|SAT|FAIL)] (SET:(encoding #offset "
     "#value)|INCRBY:(encoding #offset #increment))]+",
     "Reads and changes integers that are packed in a string"},
    {"bitfield_ro", "@key [GET:(encoding #offset)*]", "Reads integers that are packed in a string"},
    {0},
};

static const struct row hash_rows[] = {
    {"hset", "@key (field value)+", "Writes fields, and counts the new ones"},
    {"hsetnx", "@key field value", "Writes a field unless the hash has it"},
    {"hmset", "@key (field value)+", "As HSET, but answers OK"},
    {"hget", "@key field", "Reads one field"},
    {"hmget", "@key field+", "Reads several fields"},
    {"hgetall", "@key", "Reads a whole hash"},
    {"hkeys", "@key", "Lists a hash's fields without their values"},
    {"hvals", "@key", "Lists a hash's values without their fields"},
    {"hlen", "@key", "Counts a hash's fields"},
    {"hstrlen", "@key field", "Counts the bytes of a field's value"},
    {"hexists", "@key field", "Says whether a hash has a field"},
    {"hdel", "@key field+", "Takes fields out of a hash"},
    {"hincrby", "@key field #increment", "Adds a whole number to a field"},
    {"hincrbyfloat", "@key field %increment", "Adds a fraction to a field"},
    {"hrandfield", "@key [#count [WITHVALUES]]", "Picks fields by chance"},
    {"hscan", "@key " CURSOR, "Reads a hash a page at a time"},
    {0},
};

static const struct row set_rows[] = {
    {"sadd", "@key member+", "Puts members in a set"},
    {"srem", "@key member+", "Takes members out of a set"},
    {"scard", "@key", "Counts a set's members"},
    {"sismember", "@key member", "Says whether a set has a member"},
    {"smismember", "@key member+", "Says which of these members a set has"},
    {"smembers", "@key", "Reads a whole set"},
    {"srandmember", "@key [#count]", "Picks members by chance"},
    {"spop", "@key [#count]", "Picks members by chance and takes them out"},
    {"smove", "@source @destination member", "Carries a member over to another set"},
    {"sscan", "@key " CURSOR, "Reads a set a page at a time"},
    {"sunion", "@key+", "Lists what is in any of the sets"},
    {"sinter", "@key+", "Lists what is in all of the sets"},
    {"sdiff", "@key+", "Lists what is in the first set alone"},
    {"sunionstore", "@destination @key+", "As SUNION, but keeps the outcome under a key"},
    {"sinterstore", "@destination @key+", "As SINTER, but keeps the outcome under a key"},
    {"sdiffstore", "@destination @key+", "As SDIFF, but keeps the outcome under a key"},
    {"sintercard", "#numkeys @key+ [LIMIT:#limit]", "Counts what is in all of the sets"},
    {0},
};

static const struct row sorted_set_rows[] = {
    {"zadd", "@key [NX|XX] [GT|LT] [CH] [INCR] (%score member)+",
     "Gives members their scores, adding any that are new"},
    {"zincrby", "@key %increment member", "Adds to a member's score"},
    {"zrem", "@key member+", "Takes members out of a sorted set"},
    {"zcard", "@key", "Counts a sorted set's members"},
    {"zscore", "@key member", "Reads one member's score"},
    {"zmscore", "@key member+", "Reads several members' scores"},
    {"zrank", "@key member", "Finds a member's place, from the lowest score"},
    {"zrevrank", "@key member", "Finds a member's place, from the highest score"},
    {"zrandmember", "@key [#count [WITHSCORES]]", "Picks members by chance"},
    {"zscan", "@key " CURSOR, "Reads a sorted set a page at a time"},
    {"zpopmin", "@key [#count]", "Takes out the members that score lowest"},
    {"zpopmax", "@key [#count]", "Takes out the members that score highest"},
    {"zmpop", "#numkeys @key+ (MIN|MAX) [COUNT:#count]",
     "Pops from the first of these sorted sets that exists"},
    {"zrange", "@key start stop [BYSCORE|BYLEX] [REV] " PAGE " [WITHSCORES]",
     "Reads the members between two places, scores or names"},
    {"zrangestore", "@destination @source min max [BYSCORE|BYLEX] [REV] " PAGE,
     "As ZRANGE, but keeps the outcome under a key"},
    {"zrevrange", "@key #start #stop [WITHSCORES]", "Reads between two places, highest first"},
    {"zrangebyscore", "@key %min %max [WITHSCORES] " PAGE,
     "Reads between two scores, lowest first"},
    {"zrevrangebyscore", "@key %max %min [WITHSCORES] " PAGE,
     "Reads between two scores, highest first"},
    {"zrangebylex", "@key min max " PAGE, "Reads between two names, lowest first"},
    {"zrevrangebylex", "@key max min " PAGE, "Reads between two names, highest first"},
    {"zcount", "@key %min %max", "Counts what lies between two scores"},
    {"zlexcount", "@key min max", "Counts what lies between two names"},
    {"zremrangebyrank", "@key #start #stop", "Drops what lies between two places"},
    {"zremrangebyscore", "@key %min %max", "Drops what lies between two scores"},
    {"zremrangebylex", "@key min max", "Drops what lies between two names"},
    {"zunion", WEIGHED " [WITHSCORES]", "Lists what is in any of the sorted sets"},
    {"zinter", WEIGHED " [WITHSCORES]", "Lists what is in all of the sorted sets"},
    {"zdiff", "#numkeys @key+ [WITHSCORES]", "Lists what is in the first sorted set alone"},
    {"zunionstore", "@destination " WEIGHED, "As ZUNION, but keeps the outcome under a key"},
    {"zinterstore", "@destination " WEIGHED, "As ZINTER, but keeps the outcome under a key"},
    {"zdiffstore", "@destination #numkeys @key+", "As ZDIFF, but keeps the outcome under a key"},
    {"zintercard", "#numkeys @key+ [LIMIT:#limit]", "Counts what is in all of the sorted sets"},
    {0},
};

static const struct row list_rows[] = {
    {"lpush", "@key element+", "Puts elements at a list's front"},
    {"rpush", "@key element+", "Puts elements at a list's back"},
    {"lpushx", "@key element+", "As LPUSH, but starts no list"},
    {"rpushx", "@key element+", "As RPUSH, but starts no list"},
    {"lpop", "@key [#count]", "Takes elements off a list's front"},
    {"rpop", "@key [#count]", "Takes elements off a list's back"},
    {"lmpop", "#numkeys @key+ (LEFT|RIGHT) [COUNT:#count]",
     "Pops from the first of these lists that exists"},
    {"llen", "@key", "Counts a list's elements"},
    {"lindex", "@key #index", "Reads the element at a place"},
    {"lset", "@key #index element", "Writes over the element at a place"},
    {"lrem", "@key #count element", "Drops elements that equal this one"},
    {"linsert", "@key (BEFORE|AFTER) pivot element", "Puts an element next to another"},
    {"lpos", "@key element [RANK:#rank] [COUNT:#matches] [MAXLEN:#len]",
     "Finds where an element is"},
    {"lrange", "@key #start #stop", "Reads the elements between two places"},
    {"ltrim", "@key #start #stop", "Keeps only the elements between two places"},
    {"lmove", "@source @destination (LEFT|RIGHT) (LEFT|RIGHT)",
     "Carries an element from an end of one list to an end of another"},
    {"rpoplpush", "@source @destination",
     "Carries one list's last element to the front of another"},
    {0},
};

static const struct row generic_rows[] = {
    {"sort", "@key " SORTING " [STORE:@destination]", "Puts a list, set or sorted set in order"},
    {"sort_ro", "@key " SORTING, "As SORT, but cannot store"},
    {"del", "@key+", "Drops keys, one by one, and counts those that were there"},
    {"unlink", "@key+", "The same as DEL"},
    {"exists", "@key+", "Counts how many of these keys are there"},
    {"touch", "@key+", "As EXISTS, but counts as a use of each key"},
    {"type", "@key", "Names the kind of value that a key has"},
    {"rename", "@key @newkey", "Gives a value another key, in place of what that had"},
    {"renamenx", "@key @newkey", "As RENAME, unless the new key is taken"},
    {"copy", "@source @destination [DB:#database] [REPLACE]",
     "Writes a key's value under a second key too"},
    {"move", "@key #database", "Carries a key over to another database"},
    {"object", "", "Tells how a value is kept"},
    {"object|encoding", "@key", "Gives Redis's name for the layout of such a value"},
    {"object|freq", "@key", "Counts a key's recent reads, up to 3"},
    {"object|refcount", "@key", "Answers 1 for any key that is there"},
    {"object|idletime", "@key", "Gets an error, since idle times are not kept"},
    {"expire", "@key #seconds " WHEN, "Has a key go after so many seconds"},
    {"pexpire", "@key #milliseconds " WHEN, "Has a key go after so many milliseconds"},
    {"expireat", "@key #unix-time-seconds " WHEN, "Has a key go at a time, in seconds"},
    {"pexpireat", "@key #unix-time-milliseconds " WHEN, "Has a key go at a time, in milliseconds"},
    {"ttl", "@key", "Says how many seconds a key has left"},
    {"pttl", "@key", "Says how many milliseconds a key has left"},
    {"expiretime", "@key", "Says when a key will go, in seconds"},
    {"pexpiretime", "@key", "Says when a key will go, in milliseconds"},
    {"persist", "@key", "Lets a key stay for good"},
    {"scan", CURSOR " [TYPE:type]", "Lists the cluster's keys a page at a time"},
    {"keys", "pattern", "Lists at once the cluster's keys that fit a pattern"},
    {"randomkey", "", "Picks a key by chance"},
    {0},
};

static const struct row transactions_rows[] = {
    {"multi", "", "Starts to queue commands for EXEC"},
    {"exec", "", "Runs the queued commands as one"},
    {"discard", "", "Drops the queued commands"},
    {"watch", "@key+", "Has the next EXEC fail if these keys change"},
    {"unwatch", "", "Stops watching any key"},
    {0},
};

static const struct row scripting_rows[] = {
    {"eval", "script " SCRIPT, "Runs Lua atomically"},
    {"evalsha", "sha1 " SCRIPT, "Runs a stored script, named by its digest"},
    {"eval_ro", "script " SCRIPT, "As EVAL, but may not write"},
    {"evalsha_ro", "sha1 " SCRIPT, "As EVALSHA, but may not write"},
    {"script", "", "Manages the cluster's stored scripts"},
    {"script|load", "script", "Stores a script and answers with its digest"},
    {"script|exists", "sha1+", "Says which of these scripts are stored"},
    {"script|flush", "[ASYNC|SYNC]", "Forgets every stored script"},
    {"script|kill", "", "Finds nothing to stop, since a script has a time limit"},
    {"function", "", "Stands in for functions, of which there are never any"},
    {"function|flush", "[ASYNC|SYNC]", "Answers OK, there being no functions"},
    {"function|list", "[LIBRARYNAME:pattern] [WITHCODE]", "Answers with an empty list"},
    {0},
};

static const struct row pubsub_rows[] = {
    {"subscribe", "channel+", "Starts to hear these channels"},
    {"psubscribe", "pattern+", "Starts to hear the channels that fit these patterns"},
    {"ssubscribe", "shardchannel+", "Starts to hear these shard channels"},
    {"unsubscribe", "[channel+]", "Leaves these channels, or all"},
    {"punsubscribe", "[pattern+]", "Leaves these patterns, or all"},
    {"sunsubscribe", "[shardchannel+]", "Leaves these shard channels, or all"},
    {"publish", "channel message", "Sends to a channel's subscribers on every node"},
    {"spublish", "shardchannel message", "Sends to a shard channel's subscribers on every node"},
    {"pubsub", "", "Tells who is subscribed to what"},
    {"pubsub|channels", "[pattern]", "Names the channels that someone hears"},
    {"pubsub|shardchannels", "[pattern]", "Names the shard channels that someone hears"},
    {"pubsub|numsub", "[channel+]", "Counts each channel's subscribers"},
    {"pubsub|shardnumsub", "[shardchannel+]", "Counts each shard channel's subscribers"},
    {"pubsub|numpat", "", "Counts the patterns that someone hears"},
    {0},
};

static const struct row connection_rows[] = {
    {"hello", "[#protover [AUTH:(username password)] [SETNAME:clientname]]",
     "Chooses RESP2 or RESP3, and may log in"},
    {"auth", "[username] password", "Gives the password"},
    {"ping", "[message]", "Checks that the node answers"},
    {"echo", "message", "Answers with the same bytes"},
    {"quit", "", "Hangs up once the replies are out"},
    {"reset", "", "Makes the connection as good as new"},
    {"select", "#index", "Switches to another database"},
    {"client", "", "Manages the connections to this node"},
    {"client|id", "", "Gives this connection's number"},
    {"client|getname", "", "Gives this connection's name"},
    {"client|setname", "name", "Names this connection"},
    {"client|info", "", "Describes this connection"},
    {"client|list", "[TYPE:(NORMAL|PUBSUB)|ID:#id+]", "Describes this node's Redis connections"},
    {"client|kill",
     "(address|(ID:#id|TYPE:(NORMAL|PUBSUB)|USER:username|ADDR:address|LADDR:address|SKIPME:(YES|"
     "NO))+)",
     "Closes connections to this node"},
    {"client|reply", "ON", "Leaves replies on, as they always are"},
    {"client|no-evict", "OFF", "Changes nothing, since it is always off"},
    {"client|tracking",
     "(ON|OFF) [REDIRECT:#id] [PREFIX:prefix*] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
     "Asks to be told when keys change"},
    {"client|caching", "(YES|NO)", "Says whether to track the next command's keys"},
    {"client|getredir", "", "Says which client gets this one's invalidations"},
    {"client|trackinginfo", "", "Describes this connection's tracking"},
    {0},
};

static const struct row server_rows[] = {
    {"dbsize", "", "Counts a database's keys across the cluster"},
    {"flushdb", "[ASYNC|SYNC]", "Empties this database on every node"},
    {"flushall", "[ASYNC|SYNC]", "Empties every database on every node"},
    {"info", "[section+]", "Reports this node's figures"},
    {"time", "", "Reads this node's clock"},
    {"role", "", "Answers that this node is a master, as all are"},
    {"config", "", "Shows settings under Redis's names"},
    {"config|get", "parameter+", "Reads the settings that fit these patterns"},
    {"config|set", "(parameter value)+", "Gets an error, since settings are fixed at the start"},
    {"memory", "", "Tells what memory is used for"},
    {"memory|usage", "@key [SAMPLES:#count]", "Measures one copy of a key, in bytes"},
    {"command", "", "Describes every command's flags and keys"},
    {"command|count", "", "Counts the commands"},
    {"command|docs", "[name+]", "Gives commands' summaries and arguments"},
    {"command|info", "[name+]", "Describes these commands' flags and keys"},
    {"command|list", "[FILTERBY:(MODULE:name|PATTERN:pattern)]", "Names the commands"},
    {"command|getkeys", "command arg+", "Picks out the keys among a command's words"},
    {"slowlog", "", "Shows the slow commands of this node's clients"},
    {"slowlog|get", "[#count]", "Lists slow commands, newest first"},
    {"slowlog|len", "", "Counts the slow commands that are kept"},
    {"slowlog|reset", "", "Forgets the slow commands"},
    {"monitor", "", "Shows the commands of this node's clients as they come"},
    {"latency", "", "Stands in for latency events, which are not recorded"},
    {"latency|latest", "", "Answers with an empty list"},
    {0},
};

static const struct row cluster_rows[] = {
    {"cluster", "", "Describes the ring as a Redis Cluster"},
    {"cluster|slots", "", "Lists each run of slots with its owner"},
    {"cluster|shards", "", "Lists each member with its slots"},
    {"cluster|nodes", "", "Describes each member in a line of text"},
    {"cluster|info", "", "Sums up the cluster's state"},
    {"cluster|keyslot", "key", "Works out a key's slot"},
    {"cluster|myid", "", "Gives this node's id"},
    {"readonly", "", "Changes nothing, since any node answers for any key"},
    {"readwrite", "", "Changes nothing, since any node takes writes"},
    {"asking", "", "Changes nothing, since there are no redirections"},
    {0},
};

struct manual_page manual_page_of(const char *name)
{
    static const struct {
        const char *name;
        const struct row *rows;
    } groups[] = {
        {"string", string_rows},
        {"bitmap", bitmap_rows},
        {"hash", hash_rows},
        {"set", set_rows},
        {"sorted-set", sorted_set_rows},
        {"list", list_rows},
        {"generic", generic_rows},
        {"transactions", transactions_rows},
        {"scripting", scripting_rows},
        {"pubsub", pubsub_rows},
        {"connection", connection_rows},
        {"server", server_rows},
        {"cluster", cluster_rows},
    };
    /* Every HELP has the same page, in the group of its parent. */
    size_t length = strlen(name);
    bool is_help = length > 5 && strcmp(name + length - 5, "|help") == 0;
    length -= is_help ? 5 : 0;
    for (size_t i = 0; i < COUNT_OF(groups); i++) {
        for (const struct row *row = groups[i].rows; row->name != NULL; row++) {
            if (strncmp(row->name, name, length) != 0 || row->name[length] != '\0')
                continue;
            return is_help ? (struct manual_page){groups[i].name, "", "Names the subcommands"}
                           : (struct manual_page){groups[i].name, row->syntax, row->summary};
        }
    }
    return (struct manual_page){"", "", ""};
}
