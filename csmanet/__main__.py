from csmanet.cli import main

main()
