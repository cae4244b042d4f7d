"""One slot's packing problem: choose bundles of the greatest total weight, no two of which need the same resource.

A *bundle* is one link, or several that can send together. A bundle is removed by setting its weight to 0. No two that
are left need the same set of resources. Index 0 of `bundles` and of `entries` stands for "none".

The solution is a list of *offers*. They are read from the last to the first, and each is taken if its links are still
free. The module holds the `Pool` of bundles, and then the rules by which `shrink` reduces it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgmw_gym._support.checks import Floats, Indices
from mgmw_gym._support.compile.jit import inline, outline
from mgmw_gym.model.tables import Tables, Workspace
from mgmw_gym.pickers.base import is_free, take
from mgmw_gym.pickers.exact.elimination import Needs

# A bundle's resources are in entries[start:end], and `key` is their hash. `chain` is the next bundle in its bucket.
BUNDLE = np.dtype([("weight", "f8"), ("key", "u8"), ("start", "u4"), ("end", "u4"), ("origin", "u4"), ("chain", "u4")])
# An entry says that one bundle needs one resource. `next` continues the linked list of that resource's entries.
_ENTRY = np.dtype([("resource", "u4"), ("bundle", "u4"), ("next", "u4")])
# A resource's list of entries starts at `head`. `users` counts the bundles in it that are not removed, and `alone`
# is the one that needs no other resource. `key` is a random number for hashing, and `cost` the number of pairs that its
# cheapest merge would join. `mark` and `shared` are scratch.
_RESOURCE = np.dtype(
    [("key", "u8"), ("mark", "i8"), ("cost", "i8"), ("head", "u4"), ("users", "i4"), ("alone", "u4"), ("shared", "i4")]
)
_COUNTS = np.dtype([(name, "i8") for name in ("bundles", "entries", "joins", "offers", "marks")])

_SPARE_BUNDLES = 30_000  # extra room in every pool for the bundles that merging creates


class Pool(NamedTuple):
    """The bundles and resources of one slot's problem.

    A bundle's *origin* says which links it holds. An origin below `links` is that link. Any other, less `links`, is a
    row of `joins`, which holds two origins that send together.
    """

    bundles: Any
    entries: Any
    resources: Any
    heaviest: Floats  # (sets of rivals,) 0, except during `fill`
    buckets: Indices  # a hash table of the bundles, by the resources that they need
    joins: Indices  # (rows, 2)
    offers: Indices  # the origins that make up the solution
    busy: Indices  # (resources,) scratch for `shrink`: those that some bundle needs
    listed: Indices  # (bundles,) the answer of `list_users`
    before: Any  # (bundles,) scratch for `shrink`: copies of those that take part in a merge
    counts: Any  # (1,) how much of each array is in use, and the last mark
    links: int


def new_pool(needs: Needs) -> Pool:
    """Return an empty pool with room for any slot of the network that `needs` describes."""
    sets, resources = len(needs.resource_start) - 1, np.zeros(needs.resource_count, _RESOURCE)
    resources["key"] = np.random.default_rng(0).integers(2**64, size=len(resources), dtype=np.uint64)
    room = 6 * sets + _SPARE_BUNDLES
    return Pool(
        bundles=np.zeros(room, BUNDLE),
        entries=np.zeros(6 * len(needs.resources) + 8 * _SPARE_BUNDLES, _ENTRY),
        resources=resources,
        heaviest=np.zeros(sets),
        buckets=np.zeros(2 ** (2 * sets + 2048).bit_length(), np.uint32),
        joins=np.zeros((room, 2), np.uint32),
        offers=np.zeros(2 * len(resources), np.uint32),
        busy=np.zeros(len(resources), np.uint32),
        listed=np.zeros(room, np.uint32),
        before=np.zeros(room, BUNDLE),
        counts=np.zeros(1, _COUNTS),
        links=len(needs.rivalries),
    )


@inline
def fill(pool: Pool, needs: Needs, weights: Floats, spare: Indices) -> None:
    """Start a slot: empty the pool, and add a bundle for the heaviest link of each set of rivals.

    Links without weight are left out, and so are multiuser links that are no heavier than their first or last edge.
    """
    counts = pool.counts[0]
    for bundle in pool.bundles[: counts.bundles]:
        pool.buckets[_bucket(pool, bundle.key)] = 0
    for resource in pool.resources:
        resource.head = resource.users = resource.alone = resource.cost = 0
    counts.bundles = counts.entries = 1
    counts.joins = counts.offers = 0
    count = np.uint64(0)
    for index in range(np.uint64(len(weights))):
        first, second = needs.parts[index, 0], needs.parts[index, 1]
        spare[count] = index
        count += np.uint64(weights[index] > max(weights[first], weights[second], 0.0) * (first != second))
    for link in spare[:count]:
        pool.heaviest[needs.rivalries[link]] = max(pool.heaviest[needs.rivalries[link]], weights[link])
    for link in spare[:count]:
        rivals = needs.rivalries[link]
        if weights[link] == pool.heaviest[rivals]:
            end, pool.heaviest[rivals] = counts.entries, 0.0
            for place in range(needs.resource_start[rivals], needs.resource_start[rivals + np.uint32(1)]):
                pool.entries[np.uint64(end)].resource = needs.resources[place]
                end += 1
            add(pool, end, weights[link], link)


@inline
def entries_of(bundle: Any) -> range:
    """Return the indices of a bundle's entries."""
    return range(bundle.start, bundle.end)


@inline
def needed(pool: Pool, entry: int) -> Any:
    """Return the record of the resource that an entry refers to."""
    return pool.resources[pool.entries[entry].resource]


@inline
def _bucket(pool: Pool, key: Any) -> Any:
    return key & np.uint64(len(pool.buckets) - 1)


@inline
def count_shared(pool: Pool, first: Any, second: Any) -> int:
    """Return how many resources two bundles both need."""
    pool.counts[0].marks = mark = pool.counts[0].marks + 1
    count = 0
    for entry in entries_of(first):
        needed(pool, entry).mark = mark
    for entry in entries_of(second):
        count += needed(pool, entry).mark == mark
    return count


@inline
def add(pool: Pool, end: int, weight: float, origin: Any) -> None:
    """Add a bundle whose resources have been written to the unused entries, up to `end`.

    If another bundle needs just the same resources, only the heavier of the two is kept.
    """
    counts, key = pool.counts[0], np.uint64(0)
    place, size = np.uint32(counts.bundles), end - counts.entries
    new = pool.bundles[place]
    new.start, new.end = counts.entries, end
    for entry in entries_of(new):
        key ^= needed(pool, entry).key
    bucket = _bucket(pool, key)
    new.weight, new.key, new.origin, new.chain = weight, key, origin, pool.buckets[bucket]
    other = new
    while other.chain:
        other = pool.bundles[other.chain]
        if other.key == key and other.weight > 0 and count_shared(pool, new, other) == size == len(entries_of(other)):
            if weight > other.weight:
                other.weight, other.origin = weight, origin
            return
    for entry in entries_of(new):
        resource = needed(pool, entry)
        pool.entries[entry].bundle, pool.entries[entry].next, resource.head = place, resource.head, entry
        resource.users += 1
    if size == 1:
        needed(pool, new.start).alone = place
    pool.buckets[bucket], counts.bundles, counts.entries = place, counts.bundles + 1, end


@inline
def remove(pool: Pool, bundle: Any) -> None:
    """Remove a bundle. The merge costs of its resources are then out of date, and are set to 0 to show that."""
    bundle.weight = 0
    for entry in entries_of(bundle):
        resource = needed(pool, entry)
        resource.users, resource.cost = resource.users - 1, 0


@inline
def list_users(pool: Pool, resource: Any) -> int:
    """Write the bundles that need a resource to `pool.listed`, and return their number.

    Removed bundles that it passes are unlinked from the resource's list.
    """
    count, place, last = 0, resource.head, np.uint32(0)
    while count < resource.users:
        entry = pool.entries[place]
        if pool.bundles[entry.bundle].weight > 0:
            if count:
                pool.entries[last].next = place
            else:
                resource.head = place
            pool.listed[np.uint64(count)], last = entry.bundle, place
            count += 1
        place = entry.next
    return count


@inline
def offer(pool: Pool, origin: Any) -> None:
    """Append an origin to the solution."""
    pool.offers[pool.counts[0].offers] = origin
    pool.counts[0].offers += 1


def bundles_left(pool: Pool) -> NDArray[np.intp]:
    """Return the indices of the bundles that have not been removed."""
    return np.flatnonzero(pool.bundles["weight"][: pool.counts["bundles"][0]] > 0)


def offer_all(pool: Pool, places: NDArray[np.intp]) -> None:
    """Append the origins of the bundles at these indices to the solution."""
    start = pool.counts["offers"][0]
    pool.offers[start : start + len(places)] = pool.bundles["origin"][places]
    pool.counts["offers"] = start + len(places)


@outline
def take_offers(joins: Indices, offers: Indices, tables: Tables, work: Workspace) -> None:
    """Go through the offers from the last to the first, and take the links of each if they are all still free."""
    links = work.stack  # an offer's links, and the joins that have yet to be expanded into links
    for origin in offers[::-1]:
        links[0], done, count, fits = origin, 0, 1, True
        while fits and done < count:
            if links[done] < len(work.weights):
                fits = is_free(tables, work, links[done])
                done += 1
            else:
                links[done], links[count] = joins[links[done] - len(work.weights)]
                count += 1
        for link in links[: count * fits]:
            take(tables, work, link)


# Two reduction rules, which make a packing problem smaller and still lead to a heaviest packing.
#
# *Settle.* A bundle that needs only one resource is taken whenever that is left free. So its weight can be counted as
# already won, and subtracted from every bundle that needs the resource. Those with no weight left are removed.
#
# *Merge.* Two resources are replaced by one. A bundle that needs just the first could have been taken together with one
# that needs just the second, so each such pair is joined into a new bundle. Where one of the two kinds is missing, as
# at a leaf, that adds no bundle.

_NEVER = 2**62  # the cost of a merge that cannot be made


@inline
def shrink(pool: Pool, most_joins: int) -> None:
    """Apply both rules while they apply: cheap merges first, and none that joins more than `most_joins` pairs."""
    busy, count, limit = pool.busy, 0, 0
    for index in range(len(pool.resources)):
        busy[count] = index
        count += pool.resources[index].users > 0
    while count and limit <= most_joins:
        kept, cheapest = 0, _NEVER
        for index in busy[:count]:
            resource = pool.resources[index]
            if resource.alone:
                _settle(pool, resource)
                cheapest = 0
            if resource.users and resource.cost <= limit:
                partner = _best_partner(pool, index)
                if resource.cost <= limit and _merge(pool, index, partner):
                    cheapest = 0
            if resource.users:
                busy[kept], kept, cheapest = index, kept + 1, min(cheapest, resource.cost)
        count = kept
        if cheapest > limit:
            limit = max(cheapest, min(2 * limit, most_joins))


@inline
def _settle(pool: Pool, resource: Any) -> None:
    """Offer the bundle that needs only this resource, and subtract its weight from all bundles that need it."""
    certain = pool.bundles[resource.alone].weight
    offer(pool, pool.bundles[resource.alone].origin)
    resource.alone = 0
    for place in pool.listed[: list_users(pool, resource)]:
        bundle = pool.bundles[place]
        bundle.weight -= certain
        if bundle.weight <= 0:
            remove(pool, bundle)


@inline
def _best_partner(pool: Pool, index: int) -> int:
    """Return the resource with which a merge joins the fewest pairs, and store that number as this one's `cost`."""
    resource, partner = pool.resources[index], index
    users = pool.listed[: list_users(pool, resource)]
    for place in users:
        for entry in entries_of(pool.bundles[place]):
            needed(pool, entry).shared += 1
    resource.shared, resource.cost = 0, _NEVER
    for place in users:
        for entry in entries_of(pool.bundles[place]):
            other = needed(pool, entry)
            cost = (resource.users - other.shared) * (other.users - other.shared)
            if other.shared and cost < resource.cost:
                resource.cost, partner = cost, pool.entries[entry].resource
            other.shared = 0
    return partner


@inline
def _merge(pool: Pool, old: int, new: int) -> bool:
    """Merge the resource `old` into `new`. Returns False, and does not merge, if the pool has no room for that."""
    counts, before, leaving = pool.counts[0], pool.before, pool.resources[old]
    size = longest = 0
    for place in pool.listed[: leaving.users]:  # as `_best_partner` left them
        before[size] = pool.bundles[place]
        size, longest = size + 1, max(longest, len(entries_of(pool.bundles[place])))
    own = size
    if leaving.cost:
        for place in pool.listed[: list_users(pool, pool.resources[new])]:
            if not _needs(pool, pool.bundles[place], old):
                before[size] = pool.bundles[place]
                size, longest = size + 1, max(longest, len(entries_of(pool.bundles[place])))
    most = own + leaving.cost
    last_entry = counts.entries + 2 * longest * most
    if max(counts.bundles, counts.joins) + most > len(pool.bundles) or last_entry > len(pool.entries):
        leaving.cost = _NEVER
        return False
    for first in before[:own]:
        remove(pool, pool.bundles[pool.entries[first.start].bundle])
    for first in before[:own]:
        pool.entries[counts.entries].resource = new
        add(pool, _copy_resources(pool, counts.entries + 1, first, old, new), first.weight, first.origin)
        if own == size or _needs(pool, first, new):
            continue
        for second in before[own:size]:
            if not count_shared(pool, first, second):
                pool.entries[counts.entries].resource = new
                end = _copy_resources(pool, counts.entries + 1, first, old, new)
                end = _copy_resources(pool, end, second, old, new)
                pool.joins[counts.joins, 0], pool.joins[counts.joins, 1] = first.origin, second.origin
                add(pool, end, first.weight + second.weight, np.uint32(pool.links + counts.joins))
                counts.joins += 1
    pool.resources[new].cost = 0
    return True


@inline
def _needs(pool: Pool, bundle: Any, resource: int) -> bool:
    is_needed = False
    for entry in entries_of(bundle):
        is_needed |= pool.entries[entry].resource == resource
    return is_needed


@inline
def _copy_resources(pool: Pool, end: int, bundle: Any, old: int, new: int) -> int:
    """Write a bundle's resources, except `old` and `new`, to the entries from `end` on. Returns the new end."""
    for entry in entries_of(bundle):
        pool.entries[np.uint64(end)].resource = pool.entries[entry].resource
        end += (pool.entries[entry].resource != old) & (pool.entries[entry].resource != new)
    return end
