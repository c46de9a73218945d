#pragma once

#include <gnuradio/sumcomp/checked_block.h>
#include <gnuradio/sumcomp/nomographic.h>

namespace gr::sumcomp {

/// A node's whole side (float to complex): preprocessor and encoder.
class transmitter : public checked_block
{
public:
    using sptr = std::shared_ptr<transmitter>;
    static sptr make(nomographic::sptr function, ring_code::sptr code,
                     std::optional<int> node = {});
};

} // namespace gr::sumcomp
