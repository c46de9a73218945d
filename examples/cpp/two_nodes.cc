// The sum of two nodes, in a flowgraph built from C++.

#include <gnuradio/blocks/vector_sink.h>
#include <gnuradio/blocks/vector_source.h>
#include <gnuradio/sumcomp/decoder.h>
#include <gnuradio/sumcomp/encoder.h>
#include <gnuradio/sumcomp/mac_channel.h>
#include <gnuradio/top_block.h>

#include <iostream>

int main()
{
    const std::vector<int32_t> values[] = { { 1, 2, 3, 15 }, { 4, 0, 9, 15 } };
    const auto code = gr::sumcomp::qam(16);
    const auto air = gr::sumcomp::mac_channel::make(2, 30.0);
    const auto decoder = gr::sumcomp::decoder::make(code, 2);
    const auto sums = gr::blocks::vector_sink_i::make();

    const auto top = gr::make_top_block("two_nodes");
    for (int node = 0; node < 2; ++node) {
        const auto encoder = gr::sumcomp::encoder::make(code);
        top->connect(gr::blocks::vector_source_i::make(values[node]), 0, encoder, 0);
        top->connect(encoder, 0, air, node);
    }
    top->connect(air, 0, decoder, 0);
    top->connect(decoder, 0, sums, 0);
    top->run();

    for (const int32_t sum : sums->data())
        std::cout << sum << '\n';
}
