#include "payload_store.h"

#include <gnuradio/io_signature.h>

namespace gr::sumcomp {

payload_store::payload_store(size_t capacity)
    : gr::sync_block("link_node_payload", io_signature::make(1, 1, sizeof(gr_complex)),
                     io_signature::make(0, 0, 0)),
      d_capacity(capacity),
      d_ring(capacity)
{
}

void payload_store::keep_from(int64_t position)
{
    {
        const std::lock_guard lock(d_mutex);
        d_kept = position;
    }
    d_freed.notify_one();
}

bool payload_store::read(int64_t position, size_t n, gr_complex* out) const
{
    const std::lock_guard lock(d_mutex);
    if (position < std::max<int64_t>(d_end - d_capacity, 0) || position > d_end - int64_t(n))
        return false;
    const size_t at = position % d_capacity, head = std::min(n, d_ring.size() - at);
    std::copy_n(d_ring.begin(), n - head, std::copy_n(d_ring.begin() + at, head, out));
    return true;
}

bool payload_store::start()
{
    d_closed = false;
    return true;
}

int payload_store::work(int n, gr_vector_const_void_star& in, gr_vector_void_star&)
{
    if (d_closed)
        return WORK_DONE;
    if (nitems_read(0) < d_taken)
        d_logger->warn("a restart dropped payload that was on its way here, so this node's rounds "
                       "have shifted; checked words reveal that");
    std::unique_lock lock(d_mutex);
    const auto room = [&] { return d_kept + d_capacity - d_end; };
    d_freed.wait_for(lock, std::chrono::milliseconds(50), [&] { return room() > 0; });
    const int64_t at = d_end % d_capacity,
                  count = std::min({ int64_t{ n }, room(), d_capacity - at });
    std::copy_n(static_cast<const gr_complex*>(in[0]), count, d_ring.begin() + at);
    d_end += count;
    d_taken = nitems_read(0) + count;
    return int(count);
}

} // namespace gr::sumcomp
