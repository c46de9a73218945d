#pragma once

#include <gnuradio/sumcomp/faults.h>
#include <gnuradio/sync_block.h>

#include <atomic>

namespace gr::sumcomp {

/// A block that counts bad items, and logs the first of each kind, where others would throw.
class checked_block : virtual public gr::sync_block
{
public:
    /// Items that were replaced by the nearest possible one.
    uint64_t num_clamped() const { return d_clamped; }
    /// Items that were passed on as NaN or INVALID.
    uint64_t num_invalid() const { return d_invalid; }

protected:
    /// `clamp_cause` tells the user why this block clamps.
    void record(const faults& found, const char* clamp_cause);

private:
    std::atomic<uint64_t> d_clamped{ 0 }, d_invalid{ 0 };
};

} // namespace gr::sumcomp
