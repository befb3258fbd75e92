libnbd = dependency('libnbd')
needs = [
  base, zsmalloc, xxhash, dependency('dl'), dependency('nettle', version: '>= 3.4'),
  libnbd.partial_dependency(compile_args: true),
]
backing = declare_dependency(
  include_directories: 'include',
  dependencies: needs,
  link_with: static_library('backing',
    'backing.c', 'check.c',
    'extents.c', 'header.c', 'life.c', 'medium_file.c', 'medium_nbd.c',
    'nbd_library.c', 'quarantine.c', 'seal.c',
    include_directories: 'include',
    dependencies: needs,
  ),
)
