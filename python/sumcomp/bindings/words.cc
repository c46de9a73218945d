#include "bindings.h"

#include "kernels/require.h"
#include "kernels/word_codec.h"

namespace gr::sumcomp::bindings {
namespace {

using kernel::word_codec;

py::tuple encode(const word_codec& codec, const array<int64_t>& words, int64_t round,
                 int64_t first_block)
{
    const size_t blocks = words.size() / codec.block_words();
    kernel::require(words.size() % codec.block_words() == 0, "the words must fill whole blocks");
    array<sample> symbols(blocks * codec.block_symbols());
    sample* out = symbols.mutable_data();
    faults found;
    without_gil([&] {
        for (size_t i = 0; i < blocks; ++i)
            found += codec.encode(words.data() + i * codec.block_words(), round, first_block + i,
                                  out + i * codec.block_symbols());
    });
    return py::make_tuple(symbols, found.clamped);
}

py::tuple decode(const word_codec& codec, const array<sample>& samples, int num_nodes,
                 int64_t round, int64_t first_block)
{
    const size_t blocks = samples.size() / codec.block_symbols();
    kernel::require(samples.size() % codec.block_symbols() == 0, samples.size(),
                    " samples are not a whole number of blocks of ", codec.block_symbols());
    array<int64_t> sums(blocks * codec.block_words());
    array<int32_t> counts(blocks);
    int64_t* sum = sums.mutable_data();
    int32_t* count = counts.mutable_data();
    without_gil([&] {
        for (size_t i = 0; i < blocks; ++i)
            count[i] = codec.decode(samples.data() + i * codec.block_symbols(), num_nodes, round,
                                    first_block + i, sum + i * codec.block_words());
    });
    return py::make_tuple(sums, counts);
}

} // namespace

void bind_words(py::module_& m)
{
    m.attr("INVALID_WORD") = word_codec::invalid_word;
    py::class_<word_codec>(m, "word_codec")
        .def(py::init<ring_code::sptr, int, bool, const std::string&, bool, int>(),
             "code"_a.none(false), "bits"_a, "signed"_a, "fec"_a, "check"_a, "block_words"_a)
        .def_property_readonly("block_words", &word_codec::block_words)
        .def_property_readonly("block_symbols", &word_codec::block_symbols)
        .def_property_readonly("word_symbols", &word_codec::word_symbols)
        .def("encode", &encode)
        .def("decode", &decode);
}

} // namespace gr::sumcomp::bindings
