#pragma once

#include <gnuradio/sumcomp/checked_block.h>
#include <gnuradio/sumcomp/ring_code.h>

namespace gr::sumcomp {

/// Each sample to the nearest point that num_nodes symbols add up to (complex to complex).
class ring_quantizer : public checked_block
{
public:
    using sptr = std::shared_ptr<ring_quantizer>;
    static sptr make(ring_code::sptr code, int num_nodes);
};

} // namespace gr::sumcomp
