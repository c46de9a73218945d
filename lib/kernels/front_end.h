#pragma once

// The analogue parts and converters of an emulated radio. Both converters have 12 bits and
// saturate at +-1 on I and on Q.

#include "buffers.h"

namespace gr::sumcomp::kernel {

/// y = rapp(x + image * conj(x) + leak) * exp(i * settling * exp(-n / settling_time))
struct transmit_chain {
    sample image, leak;
    float saturation = 0;                  ///< of a Rapp amplifier of order 2; 0 is a linear one
    float settling = 0, settling_time = 1; ///< radians; samples

    /// For the samples of a burst from number `first` on.
    void apply(sample* samples, size_t n, size_t first = 0) const;
};

/// y = x + image * conj(x) + dc_offset, less its running mean.
struct receive_chain {
    sample image, dc_offset;
    float dc_removal_time = 0; ///< of the running mean, in samples; 0 removes nothing
    sample mean{};

    void apply(sample* samples, size_t n);
};

} // namespace gr::sumcomp::kernel
