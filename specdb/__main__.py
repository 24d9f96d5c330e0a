from specdb.cli.main import main

main()
