from tercet_cli.main import main

main()
