#pragma once

#include "buffers.h"
#include "loops.h"

#include <gnuradio/sumcomp/ring_code.h>

namespace gr::sumcomp::kernel {

/// Values to symbols: by arithmetic for QAM and PAM, by table for other codes.
class mapper
{
public:
    explicit mapper(const ring_code& code);

    faults map(const int32_t* values, sample* symbols, size_t n) const;

    /// The length of a row if the values run row by row over an upright rectangle, else 0.
    int raster_width() const { return d_table.empty() ? int(d_raster.width) : 0; }

private:
    struct entry {
        sample symbol;
        bool carried;
    };

    raster_params d_raster{};
    std::vector<entry> d_table;
};

} // namespace gr::sumcomp::kernel
