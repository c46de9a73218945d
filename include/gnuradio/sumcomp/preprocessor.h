#pragma once

#include <gnuradio/sumcomp/checked_block.h>
#include <gnuradio/sumcomp/nomographic.h>

namespace gr::sumcomp {

/// Readings to code values (float to int32): phi, then rounding.
class preprocessor : public checked_block
{
public:
    using sptr = std::shared_ptr<preprocessor>;
    static sptr make(nomographic::sptr function, ring_code::sptr code,
                     std::optional<int> node = {});
};

} // namespace gr::sumcomp
