"""Shell for the tests of mirrors, with and without a guest."""

TOOLS = """
    describe() (
        cd "$1"; find . -printf '%p %y %m %U:%G %T@ %l\\n' | sort
        find . -type f -printf '%p %n %s\\n' -exec md5sum {} + | sort
        find . ! -type l | sort | xargs -d '\\n' getfattr -dm - -e hex
    )
    same() { diff <(describe "$1") <(describe "$2"); }
"""
ODD_FILES = """
    mkdir -p 'a dir/empty' gone; head -c 64k /dev/urandom > 'a dir/$(odd) *name'
    echo one > linked; ln linked 'a dir/too'; ln -s ../nowhere symbolic
    truncate -s 20M sparse; echo end >> sparse; echo old > gone/file
    mkfifo pipe; mknod device c 1 3; chown -h 9 symbolic
    chown 12:34 linked; chmod 4750 linked; touch -d 2001-02-03 linked
    setfacl -m u:56:rw sparse; setfacl -m d:g:78:rx 'a dir'
    setfattr -n user.note -v text sparse
"""
