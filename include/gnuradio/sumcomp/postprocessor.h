#pragma once

#include <gnuradio/sumcomp/checked_block.h>
#include <gnuradio/sumcomp/nomographic.h>

namespace gr::sumcomp {

/// Sums of code values to the function's result (int32 to float): psi.
class postprocessor : public checked_block
{
public:
    using sptr = std::shared_ptr<postprocessor>;
    static sptr make(nomographic::sptr function, ring_code::sptr code, int num_nodes);
};

} // namespace gr::sumcomp
