lz4 = dependency('liblz4')
zstd = dependency('libzstd')
needs = [base, lz4, zstd]
codec = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('codec',
    'coder.c', 'filter.c', 'opcodes.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
