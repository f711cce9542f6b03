/* Noticing that this node has been cut off from most of the cluster. */
#include "cluster/parts.h"

#include <string.h>

#include "common/alloc.h"

static size_t count_silent_since(const struct cluster *cluster, uint64_t version)
{
    size_t count = 0;
    for (size_t id = 0; id < membership_id_limit(cluster->membership); id++)
        count += cluster->silenced[id] >= version;
    return count;
}

void isolation_on_member(struct cluster *cluster, const struct member *member,
                         enum member_event event)
{
    if (event == EVENT_DIED && !member->has_ended)
        cluster->silenced[member->id] = clock_read(&cluster->clock);
    else if (event == EVENT_JOINED || event == EVENT_RETURNED || event == EVENT_FORGOTTEN)
        cluster->silenced[member->id] = 0;
    else
        return;
    cluster->has_silenced |= event == EVENT_DIED;
    size_t too_many = MAX(cluster->copies, streams_count(cluster->streams) + 2);
    cluster->cut_off = 0;
    for (size_t id = 0; id < membership_id_limit(cluster->membership); id++) {
        if (cluster->silenced[id] > cluster->cut_off &&
            count_silent_since(cluster, cluster->silenced[id]) >= too_many)
            cluster->cut_off = cluster->silenced[id];
    }
}

/* Members that have settled with us since a death were in touch after it. Without this, deaths that
 * were each repaired would add up, and a transaction that outlived them would be torn. */
void isolation_review(struct cluster *cluster)
{
    if (!cluster->has_silenced || cluster->cut_off != 0)
        return;
    struct ownership_status status = ownership_status(cluster->ownership);
    if (!status.is_settled || status.view != membership_view(cluster->membership))
        return;
    memset(cluster->silenced, 0, sizeof cluster->silenced);
    cluster->has_silenced = false;
}

uint64_t cluster_cut_off_version(const struct cluster *cluster)
{
    return cluster->cut_off;
}
