#include "decoding.h"

#include <algorithm>
#include <utility>

namespace gr::sumcomp::kernel {

decoding::decoding(std::vector<block> blocks, int num_nodes, int threads)
    : d_blocks(std::move(blocks)), d_num_nodes(num_nodes)
{
    for (int i = 0; i < threads; ++i)
        d_threads.push_back(std::async(std::launch::async, &decoding::work, this));
}

decoding::~decoding() { d_next = d_blocks.size(); }

bool decoding::is_busy() const
{
    return std::any_of(d_threads.begin(), d_threads.end(), [](const auto& thread) {
        return thread.wait_for(clock::duration::zero()) != std::future_status::ready;
    });
}

std::pair<double, double> decoding::finish()
{
    auto end = work();
    for (auto& thread : std::exchange(d_threads, {}))
        end = std::max(end, thread.get());
    using seconds = std::chrono::duration<double>;
    return { seconds(d_start.time_since_epoch()).count(), seconds(end.time_since_epoch()).count() };
}

decoding::clock::time_point decoding::work()
{
    auto end = d_start;
    for (size_t i = d_next++; i < d_blocks.size(); i = d_next++) {
        const block& b = d_blocks[i];
        const auto passes = [&](const sample* samples) {
            return samples && b.codec->decode(samples, d_num_nodes, b.key, b.sums) == d_num_nodes;
        };
        *b.passed = passes(b.samples) || passes(b.second_chance);
        end = clock::now();
    }
    return end;
}

} // namespace gr::sumcomp::kernel
