lz4 = dependency('liblz4')
lzma = dependency('liblzma')
zstd = dependency('libzstd')

# coder.c says why a static libzstd is better. Its symbols must stay private for
# the code in it to be usable in a plugin, and not every system's is even then.
static_zstd = cc.find_library('zstd', static: true, required: get_option('static_zstd'))
private = '-Wl,--exclude-libs,libzstd.a'
is_static = static_zstd.found() and cc.links('''
  #include <zstd.h>
  size_t use(char *p) { return ZSTD_compress(p, 9, p, 9, 1) + ZSTD_decompress(p, 9, p, 9); }
  ''',
  args: ['-shared', '-fPIC', private],
  dependencies: [static_zstd, zstd.partial_dependency(compile_args: true)],
  name: 'a static libzstd in a plugin',
)
if is_static
  zstd = declare_dependency(
    dependencies: [static_zstd, zstd.partial_dependency(compile_args: true)],
    link_args: private,
  )
elif get_option('static_zstd').enabled()
  error('the static libzstd cannot be linked into a plugin')
endif
summary('static libzstd', is_static)

# The word codec's model is built twice. word/stream.c asks the processor.
vector_args = ['-DWITH_VECTORS']
if host_machine.cpu_family() == 'x86_64'
  vector_args += ['-mavx2', '-mbmi', '-mbmi2', '-mlzcnt']
endif
with_vectors = static_library('word-with-vectors', 'word/model.c',
  c_args: vector_args,
  include_directories: 'include',
  dependencies: base,
)

needs = [base, lz4, lzma, zstd]
codec = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('codec',
    'coder.c', 'filter.c', 'lzma_stream.c', 'opcodes.c', 'word/model.c',
    'word/split.c', 'word/stream.c',
    link_with: with_vectors,
    include_directories: 'include',
    dependencies: needs,
  ),
)
