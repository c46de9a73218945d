#include "stream_block.h"

#include <algorithm>
#include <set>

namespace gr::sumcomp {
namespace {

std::mutex running_mutex; // it is taken before any block's own
std::set<function_user*> running;

} // namespace

function_user::~function_user() { set_running(false); }

void function_user::set_running(bool is_running)
{
    const std::lock_guard lock(running_mutex);
    if (is_running)
        running.insert(this);
    else
        running.erase(this);
}

void set_function(checked_block& block, const nomographic::sptr& function)
{
    auto& own = dynamic_cast<function_user&>(block);
    nomographic::sptr before; // freed after the locks, since a Python function's end takes the GIL
    const std::lock_guard lock(running_mutex);
    before = own.d_function;
    if (before == function)
        return;
    std::vector<function_user*> users = { &own };
    if (running.count(&own))
        std::copy_if(running.begin(), running.end(), std::back_inserter(users),
                     [&](auto* user) { return user != &own && user->d_function == before; });

    std::vector<std::unique_lock<std::mutex>> pauses;
    std::vector<function_user::installer> installers;
    uint64_t first_item = 0;
    for (function_user* user : users) {
        pauses.emplace_back(user->d_mutex);
        installers.push_back(user->prepare(function));
        first_item = std::max(first_item, user->d_next_item);
    }
    for (size_t i = 0; i < users.size(); ++i) {
        installers[i](first_item);
        users[i]->d_function = function;
    }
}

} // namespace gr::sumcomp
