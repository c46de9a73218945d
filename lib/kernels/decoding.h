#pragma once

#include "word_codec.h"

#include <atomic>
#include <chrono>
#include <future>
#include <vector>

namespace gr::sumcomp::kernel {

/// Decodes many blocks in threads of its own, while its caller goes on. The threads last only as
/// long as the work, so no pool has to outlive a fork or the program's end.
class decoding
{
public:
    /// What these point to must outlive the decoding.
    struct block {
        const word_codec* codec;
        const sample* samples;
        const sample* second_chance; ///< other samples to try if those fail, or null
        check_key key;
        int64_t* sums;
        bool* passed; ///< with the sum of all nodes
    };

    /// Without threads, nothing is decoded before finish().
    decoding(std::vector<block> blocks, int num_nodes, int threads);
    /// Leaves the blocks that are not begun.
    ~decoding();

    /// Whether finish() would have to wait for a thread.
    bool is_busy() const;
    /// Helps with the blocks that are left, and waits for the threads. Returns the times of the
    /// start and of the last block's end, in seconds on a steady clock.
    std::pair<double, double> finish();

private:
    using clock = std::chrono::steady_clock;

    /// Decodes blocks until none is left. Returns when it has ended its last.
    clock::time_point work();

    const std::vector<block> d_blocks;
    const int d_num_nodes;
    const clock::time_point d_start = clock::now();
    std::atomic<size_t> d_next{ 0 };
    std::vector<std::future<clock::time_point>> d_threads;
};

} // namespace gr::sumcomp::kernel
