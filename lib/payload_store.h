#pragma once

#include <gnuradio/sync_block.h>

#include <atomic>
#include <condition_variable>
#include <mutex>

namespace gr::sumcomp {

/// A sink that holds the latest part of a link node's payload, by its position in the stream.
class payload_store : public gr::sync_block
{
public:
    explicit payload_store(size_t capacity);

    /// Earlier symbols may be overwritten. The sink takes none beyond position + capacity.
    void keep_from(int64_t position);
    /// False if some of these symbols have not come yet, or are gone.
    bool read(int64_t position, size_t n, gr_complex* out) const;
    /// Ends the block, which would otherwise wait for room for ever, until it is started again.
    void close() { d_closed = true; }

    bool start() override;
    int work(int n, gr_vector_const_void_star& in, gr_vector_void_star& out) override;

private:
    const int64_t d_capacity;
    std::vector<gr_complex> d_ring;
    int64_t d_kept = 0, d_end = 0;
    uint64_t d_taken = 0;
    std::atomic<bool> d_closed{ false };
    mutable std::mutex d_mutex;
    std::condition_variable d_freed;
};

} // namespace gr::sumcomp
