#pragma once

#include <gnuradio/sumcomp/checked_block.h>
#include <gnuradio/sumcomp/ring_code.h>

namespace gr::sumcomp {

/// Code values to symbols (int32 to complex).
class encoder : public checked_block
{
public:
    using sptr = std::shared_ptr<encoder>;
    static sptr make(ring_code::sptr code);
};

} // namespace gr::sumcomp
