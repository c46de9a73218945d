#pragma once

#include <gnuradio/sumcomp/checked_block.h>
#include <gnuradio/sumcomp/nomographic.h>
#include <gnuradio/sumcomp/soft_decision.h>

namespace gr::sumcomp {

/// The server's whole side (complex to float): decoder and postprocessor.
class receiver : public checked_block
{
public:
    using sptr = std::shared_ptr<receiver>;
    static sptr make(nomographic::sptr function, ring_code::sptr code, int num_nodes,
                     std::optional<soft_decision> soft = {});
};

} // namespace gr::sumcomp
