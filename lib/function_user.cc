// Which blocks change their function together, and from which item on. controls.h says why.

#include "function_user.h"

#include "controls.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <algorithm>
#include <map>
#include <set>

namespace gr::sumcomp {
namespace {

/// A block's latest run. It still counts once it has ended, since its items may be under way.
struct run {
    std::weak_ptr<gr::basic_block> block;
    function_user* user;
    std::set<long> upstream;                // the ids of the blocks that feed it, and its own
    uint64_t started, stopped = UINT64_MAX; // by the count of all starts and stops

    bool overlaps(const run& other) const
    {
        return started < other.stopped && other.started < stopped;
    }
};

using runs_by_id = std::map<long, run>;

// A function may need Python's lock, which a thread that starts or frees a block may hold. So
// nothing that calls a function has runs_mutex, and only set_function() takes change_mutex.
std::mutex runs_mutex, change_mutex;
runs_by_id runs;
uint64_t events = 0;

void add_upstream(const gr::block& block, std::set<long>& ids)
{
    const auto detail = block.detail();
    if (ids.insert(block.unique_id()).second && detail)
        for (int port = 0; port < detail->ninputs(); ++port)
            add_upstream(*detail->input(port)->buffer()->link(), ids);
}

/// Returns the block and the peers that streams join it to.
std::set<long> chain_of(long id, const runs_by_id& peers)
{
    std::set<long> chain = { id };
    for (size_t before = 0; before < chain.size();) {
        before = chain.size();
        for (const auto& [later, its_run] : peers)
            for (const long earlier : its_run.upstream)
                if (peers.count(earlier) && (chain.count(earlier) || chain.count(later)))
                    chain.insert({ earlier, later });
    }
    return chain;
}

std::set<long> partners_of(long id, const runs_by_id& peers)
{
    std::set<long> partners = chain_of(id, peers);
    if (partners.size() == 1)
        for (const auto& [other, its_run] : peers)
            if (chain_of(other, peers).size() == 1)
                partners.insert(other);
    return partners;
}

runs_by_id runs_beside(long id)
{
    const std::lock_guard lock(runs_mutex);
    runs_by_id beside;
    if (const auto own = runs.find(id); own != runs.end())
        std::copy_if(runs.begin(), runs.end(), std::inserter(beside, beside.end()),
                     [&](const auto& each) { return each.second.overlaps(own->second); });
    return beside;
}

} // namespace

void function_user::note_start(gr::block& self)
{
    run next{ self.weak_from_this(), this, {}, 0 };
    add_upstream(self, next.upstream);
    const std::lock_guard lock(runs_mutex);
    for (auto each = runs.begin(); each != runs.end();)
        each = each->second.block.expired() ? runs.erase(each) : std::next(each);
    next.started = ++events;
    runs.insert_or_assign(self.unique_id(), std::move(next));
}

void function_user::note_stop()
{
    const std::lock_guard lock(runs_mutex);
    for (auto& [id, its_run] : runs)
        if (its_run.user == this)
            its_run.stopped = ++events;
}

void set_function(checked_block& block, const nomographic::sptr& function)
{
    auto& own = dynamic_cast<function_user&>(block);
    const std::lock_guard lock(change_mutex);
    if (own.d_function == function)
        return;

    std::vector<gr::basic_block_sptr> kept_alive;
    runs_by_id peers;
    for (const auto& [id, its_run] : runs_beside(block.unique_id()))
        if (kept_alive.emplace_back(its_run.block.lock()) &&
            its_run.user->d_function == own.d_function)
            peers.emplace(id, its_run);
    std::set<function_user*> users = { &own };
    for (const long id : partners_of(block.unique_id(), peers))
        if (peers.count(id))
            users.insert(peers.at(id).user);

    std::vector<std::unique_lock<std::mutex>> pauses;
    std::vector<function_user::installer> installers;
    uint64_t first_item = 0;
    for (function_user* user : users) {
        pauses.emplace_back(user->d_mutex);
        installers.push_back(user->prepare(function));
        first_item = std::max(first_item, user->d_next_item);
    }
    for (const auto& install : installers)
        install(first_item);
    for (function_user* user : users)
        user->d_function = function;
}

} // namespace gr::sumcomp
