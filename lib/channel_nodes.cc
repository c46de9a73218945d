// A receiver that expects another number of nodes than its channel has gives wrong sums that look
// right. A tag could tell it, but would show in every user's sink. So it looks upstream.

#include "controls.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <map>
#include <mutex>

namespace gr::sumcomp {
namespace {

std::mutex channels_mutex;
std::map<long, int> channels; // by their blocks' ids

} // namespace

void declare_channel(const gr::basic_block& block, int num_nodes)
{
    const std::lock_guard lock(channels_mutex);
    channels[block.unique_id()] = num_nodes;
}

int nodes_of_channel(const gr::block& block)
{
    const std::lock_guard lock(channels_mutex);
    for (auto detail = block.detail(); detail && detail->ninputs() == 1;) {
        const auto before = detail->input(0)->buffer()->link();
        if (const auto channel = channels.find(before->unique_id()); channel != channels.end())
            return channel->second;
        detail = before->detail();
    }
    return 0;
}

} // namespace gr::sumcomp
