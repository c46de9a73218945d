#include "bindings.h"

#include "kernels/require.h"
#include "kernels/word_codec.h"

namespace gr::sumcomp::bindings {
namespace {

using kernel::open_key;
using kernel::word_codec;

/// A check_key, as Python holds it.
using point_and_pad = std::pair<uint64_t, uint64_t>;

kernel::check_key key_of(point_and_pad key) { return { key.first, key.second }; }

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
            found +=
                codec.encode(words.data() + i * codec.block_words(),
                             open_key(round, first_block + i), out + i * codec.block_symbols());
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
            count[i] =
                codec.decode(samples.data() + i * codec.block_symbols(), num_nodes,
                             open_key(round, first_block + i), sum + i * codec.block_words());
    });
    return py::make_tuple(sums, counts);
}

array<sample> encode_block(const word_codec& codec, const array<int64_t>& words, point_and_pad key)
{
    kernel::require(size_t(words.size()) == codec.block_words(), "the words must fill one block");
    array<sample> symbols(codec.block_symbols());
    sample* out = symbols.mutable_data();
    without_gil([&] { codec.encode(words.data(), key_of(key), out); });
    return symbols;
}

void require_one_block(const word_codec& codec, const py::array& samples, int num_nodes)
{
    kernel::require(size_t(samples.size()) == codec.block_symbols() && num_nodes > 0,
                    "the samples must be one block, of at least one node");
}

std::optional<array<int64_t>> decode_block(const word_codec& codec, const array<sample>& samples,
                                           int num_nodes, point_and_pad key)
{
    require_one_block(codec, samples, num_nodes);
    array<int64_t> sums(codec.block_words());
    int64_t* out = sums.mutable_data();
    if (without_gil([&] { return codec.decode(samples.data(), num_nodes, key_of(key), out); }) !=
        num_nodes)
        return {};
    return sums;
}

bool rekey_block(const word_codec& codec, buffer samples, int num_nodes, point_and_pad from,
                 point_and_pad to)
{
    require_one_block(codec, samples, num_nodes);
    sample* block = samples.mutable_data();
    return without_gil([&] { return codec.rekey(block, num_nodes, key_of(from), key_of(to)); });
}

} // namespace

void bind_words(py::module_& m)
{
    m.attr("INVALID_WORD") = word_codec::invalid_word;
    m.attr("CHECK_PRIME") = kernel::check_prime;
    m.def("open_key", [](int64_t round, int64_t block) {
        const auto [point, pad] = open_key(round, block);
        return point_and_pad(point, pad);
    });
    py::class_<word_codec>(m, "word_codec")
        .def(py::init<ring_code::sptr, int, bool, const std::string&, bool, int>(),
             "code"_a.none(false), "bits"_a, "signed"_a, "fec"_a, "check"_a, "block_words"_a)
        .def_property_readonly("block_words", &word_codec::block_words)
        .def_property_readonly("block_symbols", &word_codec::block_symbols)
        .def_property_readonly("word_symbols", &word_codec::word_symbols)
        .def("encode", &encode)
        .def("decode", &decode)
        .def("encode_block", &encode_block)
        .def("decode_block", &decode_block)
        .def("rekey_block", &rekey_block, "samples"_a.noconvert(), "num_nodes"_a, "old"_a, "new"_a);
}

} // namespace gr::sumcomp::bindings
