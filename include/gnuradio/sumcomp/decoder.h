#pragma once

#include <gnuradio/sumcomp/checked_block.h>
#include <gnuradio/sumcomp/ring_code.h>

namespace gr::sumcomp {

/// Samples, quantized or not, to the sum of the nodes' values (complex to int32).
class decoder : public checked_block
{
public:
    using sptr = std::shared_ptr<decoder>;
    static sptr make(ring_code::sptr code, int num_nodes);
};

} // namespace gr::sumcomp
